package gerrittoplatform;

import com.google.common.flogger.FluentLogger;
import com.google.gerrit.extensions.events.LifecycleListener;
import com.google.inject.Inject;
import com.google.inject.Singleton;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;

/** Runs `g2p wake` in the background: once for any number of requests, and again if it failed. */
@Singleton
final class Waker implements LifecycleListener {
  private static final FluentLogger logger = FluentLogger.forEnclosingClass();
  private static final Duration TIME_LIMIT = Duration.ofSeconds(10);
  private static final long RETRY_SECONDS = 5;

  private final Program program;
  private final AtomicBoolean queued = new AtomicBoolean();
  private final ScheduledExecutorService background =
      Executors.newSingleThreadScheduledExecutor(Threads.named("g2p-wake"));

  // Only the background thread uses it. True at first: work may be left from before a restart.
  private boolean owed = true;

  @Inject
  Waker(Program program) {
    this.program = program;
  }

  void wake() {
    if (!queued.getAndSet(true)) {
      background.execute(
          () -> {
            queued.set(false);
            owed = true;
            wakeIfOwed();
          });
    }
  }

  private void wakeIfOwed() {
    try {
      if (owed) {
        program.run(List.of("wake"), TIME_LIMIT).requireSuccess();
        owed = false;
      }
    } catch (Unavailable e) {
      logger.atWarning().atMostEvery(5, TimeUnit.MINUTES).log(
          "cannot wake g2p's worker: %s", e.getMessage());
    }
  }

  @Override
  @SuppressWarnings("FutureReturnValueIgnored") // Stopping the executor ends it.
  public void start() {
    background.scheduleWithFixedDelay(this::wakeIfOwed, 0, RETRY_SECONDS, TimeUnit.SECONDS);
  }

  @Override
  public void stop() {
    Threads.stop(background);
  }
}
