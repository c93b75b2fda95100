package gerrittoplatform;

import com.google.common.flogger.FluentLogger;
import com.google.gerrit.extensions.events.LifecycleListener;
import com.google.gerrit.server.config.SitePath;
import com.google.gson.JsonObject;
import com.google.inject.Inject;
import com.google.inject.Singleton;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * Puts entries in the inbox, so that they are on disk when Gerrit answers the request. While a
 * stuck worker holds the inbox's lock they wait in memory instead, in order, and requests go on.
 */
@Singleton
final class InboxWriter implements LifecycleListener {
  private static final FluentLogger logger = FluentLogger.forEnclosingClass();
  private static final Duration PATIENCE = Duration.ofMillis(100);
  private static final int MAX_BACKLOG = 10_000;

  private final Path site;
  private final Waker waker;
  private final AtomicInteger backlog = new AtomicInteger();
  private final ExecutorService later =
      Executors.newSingleThreadExecutor(Threads.named("g2p-inbox"));

  @Inject
  InboxWriter(@SitePath Path site, Waker waker) {
    this.site = site;
    this.waker = waker;
  }

  void write(JsonObject entry) {
    byte[] bytes = Inbox.frame(entry);
    if (backlog.get() == 0 && finished(bytes)) {
      return;
    }
    if (backlog.get() >= MAX_BACKLOG) {
      logLoss("its inbox stays locked; restart the worker");
      return;
    }
    backlog.incrementAndGet();
    later.execute(() -> writeOnceUnlocked(bytes));
  }

  private void writeOnceUnlocked(byte[] entry) {
    try {
      while (!finished(entry)) {
        if (Thread.currentThread().isInterrupted()) {
          logLoss("its inbox was still locked when the plugin stopped");
          return;
        }
        logger.atWarning().atMostEvery(1, TimeUnit.MINUTES).log(
            "events wait in memory because g2p's inbox is locked; if this lasts, restart the worker");
      }
    } finally {
      backlog.decrementAndGet();
    }
  }

  /** False if the inbox was locked, so that another try makes sense. */
  private boolean finished(byte[] entry) {
    try {
      if (!Inbox.append(Installation.read(site).state(), entry, PATIENCE)) {
        return false;
      }
      waker.wake();
    } catch (Unavailable e) {
      logLoss(e.getMessage());
    } catch (IOException e) {
      logLoss("cannot write to its inbox: " + e + "; run `g2p doctor` as Gerrit's user");
    }
    return true;
  }

  private static void logLoss(String why) {
    logger.atSevere().atMostEvery(1, TimeUnit.MINUTES).log("g2p missed an event: %s", why);
  }

  @Override
  public void start() {}

  @Override
  public void stop() {
    Threads.stop(later);
  }
}
