package gerrittoplatform;

import static gerrittoplatform.ScriptedSite.eventually;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.google.common.base.Ticker;
import com.google.gson.JsonObject;
import gerrittoplatform.Unavailable.Reason;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class ChecksTest {
  private static final Target TARGET = new Target("-tools/café ~x", 12, 3);
  private static final String EMPTY = "echo '{\"checks\":[]}'";
  private static final String HELD = "until [ -e go ]; do sleep 0.05; done; " + EMPTY;

  @TempDir Path root;
  private final AtomicLong now = new AtomicLong();
  private final ExecutorService viewers = Executors.newCachedThreadPool();

  @AfterEach
  void stopViewers() {
    viewers.shutdownNow();
  }

  private Checks checks(ScriptedSite site) {
    return new Checks(
        site.program(),
        new Ticker() {
          @Override
          public long read() {
            return now.get();
          }
        });
  }

  @Test
  void manyViewersShareOneCallUntilItIsOld() throws Exception {
    ScriptedSite site = ScriptedSite.in(root, EMPTY);
    Checks checks = checks(site);
    Callable<JsonObject> view = () -> checks.of(TARGET);
    for (Future<JsonObject> answer : viewers.invokeAll(List.of(view, view, view, view))) {
      assertEquals("{\"checks\":[]}", answer.get().toString());
    }
    assertEquals(
        List.of("[checks][--json][--patchset=3][--][%2Dtools%2Fcaf%C3%A9+%7Ex~12]"), site.calls());

    now.addAndGet(Checks.KEPT_FOR.toNanos());
    checks.of(TARGET);
    assertEquals(2, site.calls().size());
    checks.forget(TARGET);
    checks.of(TARGET);
    assertEquals(3, site.calls().size());
  }

  @Test
  void viewersBeyondTheLimitAreTurnedAway() throws Exception {
    ScriptedSite site = ScriptedSite.in(root, HELD);
    Checks checks = checks(site);
    List<Future<JsonObject>> held =
        IntStream.range(0, Checks.AT_ONCE)
            .mapToObj(number -> viewers.submit(() -> checks.of(new Target("p", number, 1))))
            .toList();
    eventually("every slot is taken", () -> site.calls().size() == Checks.AT_ONCE);
    assertEquals(Reason.BUSY, assertThrows(Unavailable.class, () -> checks.of(TARGET)).reason);

    site.touch("go");
    eventually("the slots are free", () -> held.stream().allMatch(Future::isDone));
    assertTrue(checks.of(TARGET).has("checks"));
  }

  @ParameterizedTest
  @ValueSource(strings = {EMPTY + "; exit 1", "true", "echo '{'", "echo '[]'", "echo '{}'"})
  void aFailureIsNoAnswerAndIsSharedToo(String script) throws Exception {
    ScriptedSite site = ScriptedSite.in(root, script);
    Checks checks = checks(site);
    for (int viewer = 0; viewer < 2; viewer++) {
      assertEquals(Reason.FAILED, assertThrows(Unavailable.class, () -> checks.of(TARGET)).reason);
    }
    assertEquals(1, site.calls().size());
  }
}
