package gerrittoplatform;

import com.google.common.util.concurrent.MoreExecutors;
import com.google.common.util.concurrent.ThreadFactoryBuilder;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.TimeUnit;

/** The plugin's threads, none of which may keep Gerrit from stopping. */
final class Threads {
  private Threads() {}

  static ThreadFactory named(String name) {
    return new ThreadFactoryBuilder().setNameFormat(name).setDaemon(true).build();
  }

  /** Gives queued work a moment to finish, then interrupts it. */
  static void stop(ExecutorService executor) {
    MoreExecutors.shutdownAndAwaitTermination(executor, 4, TimeUnit.SECONDS);
  }
}
