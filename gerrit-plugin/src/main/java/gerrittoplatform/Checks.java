package gerrittoplatform;

import com.google.common.base.Ticker;
import com.google.common.cache.CacheBuilder;
import com.google.common.cache.CacheLoader;
import com.google.common.cache.LoadingCache;
import com.google.gson.JsonObject;
import com.google.inject.Inject;
import com.google.inject.Singleton;
import java.time.Duration;
import java.util.List;

/** `g2p checks`, shared by everyone who looks at a patch set at about the same time. */
@Singleton
final class Checks {
  static final int AT_ONCE = 4;
  static final Duration KEPT_FOR = Duration.ofSeconds(2);
  private static final Duration TIME_LIMIT = Duration.ofSeconds(5);

  /** One of the two is null. A failure is kept too, so a broken g2p is not run for each viewer. */
  private record Answer(JsonObject checks, Unavailable failure, int size) {}

  private final Program program;
  private final Slots slots = new Slots(AT_ONCE);
  private final LoadingCache<Target, Answer> answers;

  @Inject
  Checks(Program program) {
    this(program, Ticker.systemTicker());
  }

  Checks(Program program, Ticker clock) {
    this.program = program;
    answers =
        CacheBuilder.newBuilder()
            .ticker(clock)
            .expireAfterWrite(KEPT_FOR)
            .concurrencyLevel(1)
            .maximumWeight(2L * Program.MAX_OUTPUT)
            .weigher((Target target, Answer answer) -> Math.max(answer.size(), 4096))
            .build(CacheLoader.from(this::ask));
  }

  JsonObject of(Target target) throws Unavailable {
    Answer answer = answers.getIfPresent(target);
    if (answer == null) {
      answer = slots.run(() -> answers.getUnchecked(target));
    }
    if (answer.failure() != null) {
      throw answer.failure();
    }
    return answer.checks();
  }

  void forget(Target target) {
    answers.invalidate(target);
  }

  private Answer ask(Target target) {
    List<String> arguments =
        List.of("checks", "--json", target.patchsetFlag(), "--", target.change());
    try {
      Program.Output output = program.run(arguments, TIME_LIMIT);
      output.requireSuccess();
      return new Answer(output.json("checks"), null, output.printed().length());
    } catch (Unavailable e) {
      return new Answer(null, e, 0);
    }
  }
}
