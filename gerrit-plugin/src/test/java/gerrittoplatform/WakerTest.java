package gerrittoplatform;

import static gerrittoplatform.ScriptedSite.eventually;
import static org.junit.jupiter.api.Assertions.assertEquals;

import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class WakerTest {
  @TempDir Path root;

  @Test
  void requestsDuringAWakeBecomeOneMore() throws Exception {
    ScriptedSite site = ScriptedSite.in(root, "until [ -e go ]; do sleep 0.05; done");
    Waker waker = new Waker(site.program());
    waker.wake();
    eventually("the first runs", () -> site.calls().size() == 1);
    for (int event = 0; event < 50; event++) {
      waker.wake();
    }
    site.touch("go");
    eventually("the second runs", () -> site.calls().size() >= 2);
    waker.stop();
    assertEquals(List.of("[wake]", "[wake]"), site.calls());
  }

  @Test
  void theWorkerIsWokenAtTheStartAndAgainIfThatFailed() throws Exception {
    ScriptedSite site = ScriptedSite.in(root, "exit 1");
    Waker waker = new Waker(site.program());
    waker.start();
    try {
      eventually("a second try", () -> site.calls().size() >= 2);
    } finally {
      waker.stop();
    }
  }
}
