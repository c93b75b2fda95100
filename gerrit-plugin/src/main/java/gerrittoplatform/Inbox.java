package gerrittoplatform;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.nio.file.StandardOpenOption.APPEND;
import static java.nio.file.StandardOpenOption.CREATE;
import static java.nio.file.attribute.PosixFilePermissions.asFileAttribute;
import static java.nio.file.attribute.PosixFilePermissions.fromString;

import com.google.common.util.concurrent.Uninterruptibles;
import com.google.gson.JsonObject;
import java.io.FileOutputStream;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.channels.FileLock;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Set;
import java.util.zip.CRC32;

/** The file in which g2p's worker finds events. The hooks append to it in the same way. */
final class Inbox {
  /**
   * An fcntl lock belongs to the process, and closing any descriptor of the file releases it, so
   * our threads take turns at both locking and closing. A string literal is one object in the whole
   * JVM, so this holds between the old and the new plugin during a reload too.
   */
  private static final Object TURN = "gerrit-to-platform inbox";

  private Inbox() {}

  /** The first newline parts the entry from one that a crash cut short. */
  static byte[] frame(JsonObject entry) {
    String json = entry.toString();
    CRC32 sum = new CRC32();
    sum.update(json.getBytes(UTF_8));
    return "\n%08x %s\n".formatted(sum.getValue(), json).getBytes(UTF_8);
  }

  /** Appends and syncs. False means that another process held the lock all the time. */
  static boolean append(Path state, byte[] entry, Duration patience) throws IOException {
    // A stream, because an interrupt closes a channel in the middle of a write.
    FileOutputStream file = open(state);
    try {
      long deadline = System.nanoTime() + patience.toNanos();
      while (!writeIfUnlocked(file, entry)) {
        if (System.nanoTime() - deadline > 0) {
          return false;
        }
        Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(1));
      }
      file.getFD().sync();
      return true;
    } finally {
      synchronized (TURN) {
        file.close();
      }
    }
  }

  private static boolean writeIfUnlocked(FileOutputStream file, byte[] entry) throws IOException {
    synchronized (TURN) {
      try (FileLock lock = file.getChannel().tryLock()) {
        if (lock != null) {
          file.write(entry);
        }
        return lock != null;
      }
    }
  }

  private static FileOutputStream open(Path state) throws IOException {
    Path path = state.resolve("inbox");
    synchronized (TURN) {
      if (!Files.exists(path)) {
        create(state, path);
      }
    }
    return new FileOutputStream(path.toFile(), /* append= */ true);
  }

  private static void create(Path state, Path path) throws IOException {
    boolean interrupted = Thread.interrupted();
    try {
      Files.createDirectories(state, asFileAttribute(fromString("rwx------")));
      Files.newByteChannel(path, Set.of(CREATE, APPEND), asFileAttribute(fromString("rw-------")))
          .close();
      try (FileChannel folder = FileChannel.open(state)) {
        folder.force(true);
      }
    } finally {
      if (interrupted) {
        Thread.currentThread().interrupt();
      }
    }
  }
}
