package gerrittoplatform;

import com.google.common.flogger.FluentLogger;
import com.google.gerrit.extensions.restapi.ResourceConflictException;
import java.util.concurrent.TimeUnit;

/** g2p gave no answer. The message may name paths and quote output, so only the log gets it. */
final class Unavailable extends Exception {
  private static final long serialVersionUID = 1L;
  private static final FluentLogger logger = FluentLogger.forEnclosingClass();

  /** What anyone who sees the change may be told. */
  enum Reason {
    NOT_INSTALLED("g2p is not set up on this server. Gerrit's error log has the details."),
    SLOW("g2p did not answer in time."),
    BUSY("g2p is busy with other requests. Try again shortly."),
    FAILED("g2p failed. Gerrit's error log has the details.");

    final String words;

    Reason(String words) {
      this.words = words;
    }
  }

  final Reason reason;

  Unavailable(Reason reason, String details) {
    // One line, so that quoted output cannot pass for another entry of the log.
    super(details.strip().replaceAll("\\p{Cc}+", " "));
    this.reason = reason;
  }

  /** Logs the details and gives the reply. It is 409 because Gerrit hides the text of any 5xx. */
  ResourceConflictException toReply() {
    logger.atWarning().atMostEvery(1, TimeUnit.MINUTES).per(reason).log("%s", getMessage());
    return new ResourceConflictException(reason.words);
  }
}
