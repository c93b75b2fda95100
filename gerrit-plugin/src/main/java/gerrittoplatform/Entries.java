package gerrittoplatform;

import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.UUID;

/** Which events g2p uses, and the inbox entry for each. */
final class Entries {
  private static final String REPLICATED = "ref-replicated";

  /** The events about a change, each with the member that names who acted. */
  private static final Map<String, String> ACTORS =
      Map.of(
          "patchset-created", "uploader",
          "comment-added", "author",
          "change-merged", "submitter",
          "change-abandoned", "abandoner",
          "change-restored", "restorer",
          "change-deleted", "deleter",
          "wip-state-changed", "changer",
          "private-state-changed", "changer");

  /** The account whose request raised the event. Any of the texts may be null. */
  record Requester(int id, String username, String name, String email) {
    /** False when the request was made on someone else's behalf. */
    boolean is(JsonObject actor) {
      return Objects.equals(username, text(actor, "username"))
          && Objects.equals(name, text(actor, "name"))
          && Objects.equals(email, text(actor, "email"));
    }
  }

  private Entries() {}

  /** An event with another server's id was forwarded, and that server has passed it on already. */
  static boolean wanted(String type, String eventInstance, String ownInstance) {
    boolean own = eventInstance == null || eventInstance.equals(ownInstance);
    return own && type != null && (ACTORS.containsKey(type) || type.equals(REPLICATED));
  }

  /** Takes over the stream-events JSON of a wanted event. */
  static Optional<JsonObject> of(JsonObject event, Optional<Requester> requester, long now) {
    String type = text(event, "type");
    JsonObject entry = new JsonObject();
    if (REPLICATED.equals(type)) {
      if (!broughtCode(event)) {
        return Optional.empty();
      }
      String uri = text(event, "targetUri");
      if (uri != null) {
        // Gerrit hides a password there, but not a token in the user's place.
        event.addProperty("targetUri", uri.replaceFirst("://[^/]*@", "://"));
      }
    } else if (event.get(ACTORS.get(type)) instanceof JsonObject actor) {
      requester
          .filter(who -> who.is(actor))
          .ifPresent(who -> entry.addProperty("account", who.id()));
    }
    if (event.get("change") instanceof JsonObject change) {
      change.remove("commitMessage");
    }
    entry.addProperty("id", UUID.randomUUID().toString());
    entry.addProperty("received", now);
    entry.add("gerrit", event);
    return Optional.of(entry);
  }

  private static boolean broughtCode(JsonObject event) {
    String ref = text(event, "ref");
    return "succeeded".equals(text(event, "status"))
        && ref != null
        && !(ref.startsWith("refs/changes/") && ref.endsWith("/meta"));
  }

  private static String text(JsonObject object, String member) {
    JsonElement value = object.get(member);
    return value != null && value.isJsonPrimitive() ? value.getAsString() : null;
  }
}
