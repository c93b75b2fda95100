package gerrittoplatform;

import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Instant;
import java.util.List;
import java.util.concurrent.Callable;

/** A site whose g2p is a shell script, which notes each call as its arguments in brackets. */
record ScriptedSite(Path root) {
  static ScriptedSite in(Path root, String script) throws IOException {
    ScriptedSite site = new ScriptedSite(root);
    Files.createDirectories(root.resolve("etc"));
    Files.writeString(
        root.resolve("etc/g2p.config"),
        "[g2p]\nprogram = %s/g2p\nconfig = /settings/my.ini\nstate = %s\n"
            .formatted(root, site.state()));
    Files.writeString(
        root.resolve("g2p"),
        """
        #!/bin/sh
        cd "$GERRIT_SITE"
        shift 2
        echo "$(printf '[%s]' "$@")" >>calls
        """
            + script);
    Files.setPosixFilePermissions(
        root.resolve("g2p"), PosixFilePermissions.fromString("rwx------"));
    return site;
  }

  Path state() {
    return root.resolve("state/gerrit_to_platform");
  }

  Program program() {
    return new Program(root);
  }

  List<String> calls() throws IOException {
    Path file = root.resolve("calls");
    return Files.exists(file) ? Files.readAllLines(file) : List.of();
  }

  void touch(String name) throws IOException {
    Files.writeString(root.resolve(name), "");
  }

  static void eventually(String what, Callable<Boolean> holds) throws Exception {
    Instant deadline = Instant.now().plusSeconds(60);
    while (!holds.call()) {
      assertTrue(Instant.now().isBefore(deadline), "never happened: " + what);
      Thread.sleep(10);
    }
  }
}
