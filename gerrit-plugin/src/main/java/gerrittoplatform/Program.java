package gerrittoplatform;

import static gerrittoplatform.Unavailable.Reason.FAILED;
import static gerrittoplatform.Unavailable.Reason.NOT_INSTALLED;
import static gerrittoplatform.Unavailable.Reason.SLOW;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.concurrent.TimeUnit.NANOSECONDS;

import com.google.gerrit.server.config.SitePath;
import com.google.gson.JsonObject;
import com.google.gson.JsonParseException;
import com.google.gson.JsonParser;
import com.google.inject.Inject;
import com.google.inject.Singleton;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.nio.charset.Charset;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import java.util.concurrent.TimeoutException;

/** Runs g2p: without a shell, for a limited time, and keeping a limited amount of its output. */
@Singleton
final class Program {
  static final int MAX_OUTPUT = 8 << 20;
  private static final int MAX_ERRORS = 2000;

  /** What a finished command left. */
  record Output(String command, int status, String printed, String errors) {
    /** The printed JSON object, which must have this member. */
    JsonObject json(String member) throws Unavailable {
      try {
        if (JsonParser.parseString(printed) instanceof JsonObject object && object.has(member)) {
          return object;
        }
      } catch (JsonParseException e) {
        throw failure("printed no JSON");
      }
      throw failure("printed no `" + member + "`");
    }

    void requireSuccess() throws Unavailable {
      if (status != 0) {
        throw failure("failed");
      }
    }

    Unavailable failure(String what) {
      return new Unavailable(
          FAILED, "`%s` %s (exit %d): %s".formatted(command, what, status, errors));
    }
  }

  private final Path site;

  @Inject
  Program(@SitePath Path site) {
    this.site = site.toAbsolutePath();
  }

  Output run(List<String> arguments, Duration limit) throws Unavailable {
    String command = "g2p " + String.join(" ", arguments);
    // Java would put `?` for such characters, and g2p would be asked about another name.
    if (!Charset.forName(System.getProperty("native.encoding")).newEncoder().canEncode(command)) {
      throw new Unavailable(FAILED, "to run `" + command + "`, start Gerrit under a UTF-8 locale");
    }
    long deadline = System.nanoTime() + limit.toNanos();
    Process process = start(arguments);
    try {
      process.getOutputStream().close();
      Future<byte[]> out = collect(process.getInputStream(), MAX_OUTPUT + 1);
      Future<byte[]> err = collect(process.getErrorStream(), MAX_ERRORS);
      byte[] printed = out.get(deadline - System.nanoTime(), NANOSECONDS);
      byte[] errors = err.get(deadline - System.nanoTime(), NANOSECONDS);
      if (!process.waitFor(deadline - System.nanoTime(), NANOSECONDS)) {
        throw new TimeoutException();
      }
      if (printed.length > MAX_OUTPUT) {
        throw new Unavailable(FAILED, "`" + command + "` printed over " + MAX_OUTPUT + " bytes");
      }
      return new Output(
          command, process.exitValue(), new String(printed, UTF_8), new String(errors, UTF_8));
    } catch (TimeoutException e) {
      throw new Unavailable(
          SLOW,
          "`%s` was stopped after %d ms; run `g2p doctor`".formatted(command, limit.toMillis()));
    } catch (IOException | ExecutionException e) {
      throw new Unavailable(FAILED, "cannot read from `" + command + "`: " + e);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new Unavailable(FAILED, "interrupted while running `" + command + "`");
    } finally {
      // Not its descendants: one of them may be the worker.
      process.toHandle().destroyForcibly();
    }
  }

  private Process start(List<String> arguments) throws Unavailable {
    Installation installed = Installation.read(site);
    List<String> words = new ArrayList<>();
    words.addAll(
        List.of(installed.program().toString(), "--config", installed.config().toString()));
    words.addAll(arguments);
    ProcessBuilder builder = new ProcessBuilder(words);
    builder.environment().put("XDG_STATE_HOME", installed.state().getParent().toString());
    builder.environment().put("GERRIT_SITE", site.toString());
    try {
      return builder.start();
    } catch (IOException e) {
      throw new Unavailable(
          NOT_INSTALLED, e.getMessage() + "; run `g2p install --site " + site + "`");
    }
  }

  /** Reads a stream to its end on a thread of its own, and keeps its start. */
  private static Future<byte[]> collect(InputStream stream, int keep) {
    FutureTask<byte[]> task =
        new FutureTask<>(
            () -> {
              try (stream) {
                byte[] start = stream.readNBytes(keep);
                stream.transferTo(OutputStream.nullOutputStream());
                return start;
              }
            });
    Threads.named("g2p-output").newThread(task).start();
    return task;
  }
}
