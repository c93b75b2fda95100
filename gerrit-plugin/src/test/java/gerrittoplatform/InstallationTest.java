package gerrittoplatform;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import gerrittoplatform.Unavailable.Reason;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class InstallationTest {
  @TempDir Path site;

  private Installation read(String text) throws Exception {
    Files.createDirectories(site.resolve("etc"));
    Files.writeString(site.resolve("etc/g2p.config"), text);
    return Installation.read(site);
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "[g2p]\n\tprogram = /bin/g2p\n\tconfig = \"/a b/#.ini\"\n\tstate = /s/g\n",
        "\uFEFF[G2P]\r\nProgram=/bin/g2p \r\nconfig = \"/a b/#.ini\" ; note\r\n\r\nstate = /s/g/"
      })
  void readsTheFileHoweverItWasSaved(String text) throws Exception {
    assertEquals(
        new Installation(Path.of("/bin/g2p"), Path.of("/a b/#.ini"), Path.of("/s/g")), read(text));
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      value = {
        "[g2p]/nprogram = g2p | g2p.program is `g2p`",
        "[g2p]/nprogram = /p/nconfig = /c | g2p.state is not set",
        "[g2p]/nprogram = /p/nconfig = /c/nstate = / | g2p.state is `/`",
        "[g2p | g2p.config: "
      })
  void namesWhatIsWrongAndTheNextStep(String text, String complaint) {
    String message =
        assertThrows(Unavailable.class, () -> read(text.replace("/n", "\n"))).getMessage();
    assertTrue(message.contains(complaint) && message.contains("g2p install --site"), message);
  }

  @Test
  void theReplyToAViewerNamesNoPath() {
    Unavailable missing = assertThrows(Unavailable.class, () -> Installation.read(site));
    assertTrue(missing.getMessage().contains(site.toString()));
    assertEquals(Reason.NOT_INSTALLED.words, missing.toReply().getMessage());
  }
}
