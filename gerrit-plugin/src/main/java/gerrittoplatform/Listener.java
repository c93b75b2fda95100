package gerrittoplatform;

import com.google.gerrit.common.Nullable;
import com.google.gerrit.entities.Account;
import com.google.gerrit.server.IdentifiedUser;
import com.google.gerrit.server.config.GerritInstanceId;
import com.google.gerrit.server.events.Event;
import com.google.gerrit.server.events.EventGson;
import com.google.gerrit.server.events.EventListener;
import com.google.gerrit.server.util.RequestContext;
import com.google.gerrit.server.util.ThreadLocalRequestContext;
import com.google.gson.Gson;
import com.google.gson.JsonObject;
import com.google.inject.Inject;
import com.google.inject.Singleton;
import java.util.Optional;

/** Passes Gerrit's events to g2p. Gerrit calls it on the thread of the user's request. */
@Singleton
final class Listener implements EventListener {
  private final Gson gson;
  private final String instanceId;
  private final ThreadLocalRequestContext requests;
  private final InboxWriter inbox;

  @Inject
  Listener(
      @EventGson Gson gson,
      @Nullable @GerritInstanceId String instanceId,
      ThreadLocalRequestContext requests,
      InboxWriter inbox) {
    this.gson = gson;
    this.instanceId = instanceId;
    this.requests = requests;
    this.inbox = inbox;
  }

  @Override
  public void onEvent(Event event) {
    // First, because turning an event into JSON makes Gerrit look up its lazy fields.
    if (Entries.wanted(event.type, event.instanceId, instanceId)) {
      JsonObject json = gson.toJsonTree(event).getAsJsonObject();
      Entries.of(json, requester(), System.currentTimeMillis()).ifPresent(inbox::write);
    }
  }

  /** Events carry no account id, and without a username nothing else tells who someone is. */
  private Optional<Entries.Requester> requester() {
    RequestContext request = requests.getContext();
    if (request == null || !(request.getUser() instanceof IdentifiedUser user)) {
      return Optional.empty();
    }
    Account account = user.getAccount();
    return Optional.of(
        new Entries.Requester(
            account.id().get(),
            user.getUserName().orElse(null),
            account.fullName(),
            account.preferredEmail()));
  }
}
