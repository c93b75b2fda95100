package gerrittoplatform;

import com.google.gerrit.extensions.restapi.BadRequestException;
import com.google.gson.JsonObject;
import com.google.gson.JsonPrimitive;
import com.google.inject.Inject;
import com.google.inject.Singleton;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/** `g2p rerun` and `g2p cancel` in someone's name. Whether they may is for g2p to say. */
@Singleton
final class Buttons {
  private static final int AT_ONCE = 2;
  private static final int MAX_NAME = 500;
  private static final Duration TIME_LIMIT = Duration.ofSeconds(15);

  /** The body of a request. Without a workflow it is about all of the patch set's checks. */
  static final class Input {
    String workflow;
    String repository;
  }

  record Caller(int account, Optional<String> username) {}

  private final Program program;
  private final Checks checks;
  private final Slots slots = new Slots(AT_ONCE);

  @Inject
  Buttons(Program program, Checks checks) {
    this.program = program;
    this.checks = checks;
  }

  JsonObject press(String command, Target target, Caller caller, Input input)
      throws BadRequestException, Unavailable {
    List<String> arguments = new ArrayList<>(List.of(command, "--json", target.patchsetFlag()));
    caller.username().ifPresent(name -> arguments.add("--user=" + name));
    // Never left out: g2p takes a call without it for the administrator's.
    arguments.add("--account=" + caller.account());
    if (input.repository != null) {
      arguments.add("--repository=" + checked("repository", input.repository));
    }
    arguments.addAll(List.of("--", target.change()));
    if (input.workflow != null) {
      arguments.add(checked("workflow", input.workflow));
    }

    Program.Output output = slots.run(() -> program.run(arguments, TIME_LIMIT));
    checks.forget(target);
    JsonObject answer = output.json("message");
    boolean accepted = output.status() == 0;
    if (output.status() > 1 || !new JsonPrimitive(accepted).equals(answer.get("accepted"))) {
      throw output.failure("neither accepted nor refused");
    }
    return answer;
  }

  private static String checked(String field, String name) throws BadRequestException {
    if (name.isBlank()
        || name.length() > MAX_NAME
        || name.chars().anyMatch(Character::isISOControl)) {
      throw new BadRequestException(
          "`%s` must be one line of 1 to %d characters, as g2p~checks gives it, or be left out."
              .formatted(field, MAX_NAME));
    }
    return name;
  }
}
