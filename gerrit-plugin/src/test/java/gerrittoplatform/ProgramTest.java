package gerrittoplatform;

import static gerrittoplatform.ScriptedSite.eventually;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;

import gerrittoplatform.Unavailable.Reason;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ProgramTest {
  private static final Duration AMPLE = Duration.ofMinutes(1);
  @TempDir Path root;

  private Reason failure(String script, Duration limit) throws IOException {
    Program program = ScriptedSite.in(root, script).program();
    return assertThrows(Unavailable.class, () -> program.run(List.of("x"), limit)).reason;
  }

  @Test
  void argumentsMeetNoShellAndTheEnvironmentNamesTheState() throws Exception {
    ScriptedSite site =
        ScriptedSite.in(root, "cat; echo \"$XDG_STATE_HOME\"; echo oops >&2; exit 3");
    Program.Output output = site.program().run(List.of("a b", "$(id);*"), AMPLE);
    assertEquals(List.of("[a b][$(id);*]"), site.calls());
    assertEquals(new Program.Output("g2p a b $(id);*", 3, root + "/state\n", "oops\n"), output);
  }

  @Test
  void aSlowProgramIsStopped() throws Exception {
    assertEquals(Reason.SLOW, failure("echo $$ >pid; exec sleep 600", Duration.ofSeconds(2)));
    long pid = Long.parseLong(Files.readString(root.resolve("pid")).strip());
    eventually("it ends", () -> ProcessHandle.of(pid).isEmpty());
  }

  @Test
  void tooMuchOutputIsAFailure() throws Exception {
    assertEquals(Reason.FAILED, failure("head -c 9000000 /dev/zero", AMPLE));
  }

  @Test
  void aFloodOfErrorsNeitherBlocksNorIsKept() throws Exception {
    Program program = ScriptedSite.in(root, "head -c 1000000 /dev/zero >&2").program();
    assertEquals(2000, program.run(List.of("x"), AMPLE).errors().length());
  }

  @Test
  void aRemovedProgramIsNotInstalled() throws Exception {
    Program program = ScriptedSite.in(root, "").program();
    Files.delete(root.resolve("g2p"));
    assertEquals(
        Reason.NOT_INSTALLED,
        assertThrows(Unavailable.class, () -> program.run(List.of("x"), AMPLE)).reason);
  }
}
