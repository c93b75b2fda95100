package gerrittoplatform;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;

import com.google.gerrit.extensions.restapi.BadRequestException;
import com.google.gson.JsonObject;
import gerrittoplatform.Unavailable.Reason;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class ButtonsTest {
  private static final Buttons.Caller NAMELESS = new Buttons.Caller(1000007, Optional.empty());
  @TempDir Path root;

  private ScriptedSite answering(boolean accepted, int status) throws IOException {
    return ScriptedSite.in(
        root, "echo '{\"accepted\":%s,\"message\":\"m\"}'; exit %d".formatted(accepted, status));
  }

  private static JsonObject press(
      ScriptedSite site, Buttons.Caller caller, String workflow, String repository)
      throws Exception {
    Buttons.Input input = new Buttons.Input();
    input.workflow = workflow;
    input.repository = repository;
    return new Buttons(site.program(), new Checks(site.program()))
        .press("rerun", new Target("a/b", 12, 2), caller, input);
  }

  @Test
  void theAccountIsAlwaysNamedAndNoNameCanBeAFlag() throws Exception {
    ScriptedSite site = answering(true, 0);
    press(site, NAMELESS, null, null);
    press(site, new Buttons.Caller(5, Optional.of("dev")), "--account=1", "--user=admin");
    assertEquals(
        List.of(
            "[rerun][--json][--patchset=2][--account=1000007][--][a%2Fb~12]",
            "[rerun][--json][--patchset=2][--user=dev][--account=5][--repository=--user=admin][--][a%2Fb~12][--account=1]"),
        site.calls());
  }

  @Test
  void aRefusalIsPassedOn() throws Exception {
    assertEquals(
        "{\"accepted\":false,\"message\":\"m\"}",
        press(answering(false, 1), NAMELESS, null, null).toString());
  }

  @ParameterizedTest
  @CsvSource({"true, 1", "false, 0", "false, 2"})
  void anyOtherEndIsAFailure(boolean accepted, int status) throws Exception {
    ScriptedSite site = answering(accepted, status);
    assertEquals(
        Reason.FAILED,
        assertThrows(Unavailable.class, () -> press(site, NAMELESS, null, null)).reason);
  }

  @Test
  void aBadNameIsRefusedAndNotTakenForAllChecks() throws Exception {
    ScriptedSite site = answering(true, 0);
    for (String name : List.of("", " ", "a\nb", "a\0", "x".repeat(501))) {
      assertThrows(BadRequestException.class, () -> press(site, NAMELESS, name, null));
      assertThrows(BadRequestException.class, () -> press(site, NAMELESS, "verify.yaml", name));
    }
    assertEquals(List.of(), site.calls());
  }
}
