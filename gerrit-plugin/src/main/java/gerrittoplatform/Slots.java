package gerrittoplatform;

import static gerrittoplatform.Unavailable.Reason.BUSY;

import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;

/** Limits how many of Gerrit's few request threads can be kept waiting by a slow g2p. */
final class Slots {
  private static final long PATIENCE_MS = 1000;

  interface Work<T> {
    T run() throws Unavailable;
  }

  private final Semaphore free;

  Slots(int count) {
    free = new Semaphore(count, /* fair= */ true);
  }

  <T> T run(Work<T> work) throws Unavailable {
    try {
      if (!free.tryAcquire(PATIENCE_MS, TimeUnit.MILLISECONDS)) {
        throw new Unavailable(BUSY, "a request was turned away: too many are waiting for g2p");
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new Unavailable(BUSY, "interrupted while waiting to run g2p");
    }
    try {
      return work.run();
    } finally {
      free.release();
    }
  }
}
