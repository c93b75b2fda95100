package gerrittoplatform;

import com.google.gerrit.extensions.restapi.AuthException;
import com.google.gerrit.extensions.restapi.Response;
import com.google.gerrit.extensions.restapi.RestApiException;
import com.google.gerrit.extensions.restapi.RestModifyView;
import com.google.gerrit.server.CurrentUser;
import com.google.gerrit.server.change.RevisionResource;
import com.google.gson.JsonObject;
import com.google.inject.Inject;

/** POST changes/ID/revisions/ID/g2p~rerun and g2p~cancel */
abstract class ButtonView implements RestModifyView<RevisionResource, Buttons.Input> {
  static final class Rerun extends ButtonView {
    @Inject
    Rerun(Buttons buttons) {
      super(buttons, "rerun");
    }
  }

  static final class Cancel extends ButtonView {
    @Inject
    Cancel(Buttons buttons) {
      super(buttons, "cancel");
    }
  }

  private final Buttons buttons;
  private final String command;

  private ButtonView(Buttons buttons, String command) {
    this.buttons = buttons;
    this.command = command;
  }

  @Override
  public Response<JsonObject> apply(RevisionResource revision, Buttons.Input input)
      throws RestApiException {
    CurrentUser user = revision.getUser();
    if (!user.isIdentifiedUser()) {
      throw new AuthException("Sign in to run or cancel checks.");
    }
    Buttons.Caller caller = new Buttons.Caller(user.getAccountId().get(), user.getUserName());
    try {
      return Response.ok(
          buttons.press(
              command, Target.of(revision), caller, input == null ? new Buttons.Input() : input));
    } catch (Unavailable e) {
      throw e.toReply();
    }
  }
}
