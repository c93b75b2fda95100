package gerrittoplatform;

import static gerrittoplatform.ScriptedSite.eventually;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertDoesNotThrow;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.google.gson.JsonObject;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Duration;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class InboxTest {
  @TempDir Path root;

  private static JsonObject entry(String text) {
    JsonObject entry = new JsonObject();
    entry.addProperty("id", text);
    return entry;
  }

  private static String framed(String text) {
    return new String(Inbox.frame(entry(text)), UTF_8);
  }

  private static boolean append(Path state, String text) throws IOException {
    return Inbox.append(state, Inbox.frame(entry(text)), Duration.ZERO);
  }

  @Test
  void anEntryIsOneLineAfterItsChecksum() {
    // The sum is zlib's.
    assertEquals("\n15218d3c {\"id\":\"é\\n\"}\n", framed("é\n"));
  }

  @Test
  void theFolderAndTheFileArePrivate() throws Exception {
    Path state = root.resolve("a/b");
    assertTrue(append(state, "x"));
    assertEquals("rwx------", PosixFilePermissions.toString(Files.getPosixFilePermissions(state)));
    assertEquals(
        "rw-------",
        PosixFilePermissions.toString(Files.getPosixFilePermissions(state.resolve("inbox"))));
  }

  @Test
  void threadsLoseNothingEvenWhenInterrupted() throws Exception {
    List<String> ids = IntStream.range(0, 100).mapToObj(Integer::toString).toList();
    ids.parallelStream()
        .forEach(
            id -> {
              Thread.currentThread().interrupt();
              assertTrue(assertDoesNotThrow(() -> append(root, id)));
              assertTrue(Thread.interrupted());
            });
    assertEquals(
        ids.stream().map(id -> framed(id).strip()).sorted().toList(),
        Files.readString(root.resolve("inbox"))
            .lines()
            .filter(line -> !line.isEmpty())
            .sorted()
            .toList());
  }

  @Test
  void entriesWaitInOrderWhileAnotherProcessHoldsTheLock() throws Exception {
    ScriptedSite site = ScriptedSite.in(root, "");
    Path inbox = site.state().resolve("inbox");
    assertTrue(append(site.state(), "read already"));
    String java = System.getProperty("java.home") + "/bin/java";
    Process worker =
        new ProcessBuilder(
                java,
                "-cp",
                Path.of(Worker.class.getProtectionDomain().getCodeSource().getLocation().toURI())
                    .toString(),
                Worker.class.getName(),
                inbox.toString())
            .start();
    Waker waker = new Waker(site.program());
    InboxWriter writer = new InboxWriter(root, waker);
    try {
      assertEquals('!', worker.getInputStream().read());
      assertFalse(append(site.state(), "never"));
      writer.write(entry("first"));
      writer.write(entry("second"));
      worker.getOutputStream().close();
      eventually(
          "both are written",
          () -> Files.readString(inbox).equals(framed("first") + framed("second")));
      eventually("the worker is woken", () -> site.calls().contains("[wake]"));
    } finally {
      worker.destroy();
      writer.stop();
      waker.stop();
    }
  }

  /** Locks the inbox until its input ends, and then empties it. */
  static final class Worker {
    private Worker() {}

    public static void main(String[] args) throws IOException {
      try (FileChannel file = FileChannel.open(Path.of(args[0]), StandardOpenOption.WRITE)) {
        file.lock();
        System.out.println('!');
        System.in.readAllBytes();
        file.truncate(0);
      }
    }
  }
}
