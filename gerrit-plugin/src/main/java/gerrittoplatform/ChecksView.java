package gerrittoplatform;

import com.google.gerrit.extensions.restapi.Response;
import com.google.gerrit.extensions.restapi.RestApiException;
import com.google.gerrit.extensions.restapi.RestReadView;
import com.google.gerrit.server.change.RevisionResource;
import com.google.gson.JsonObject;
import com.google.inject.Inject;

/** GET changes/ID/revisions/ID/g2p~checks */
final class ChecksView implements RestReadView<RevisionResource> {
  private final Checks checks;

  @Inject
  ChecksView(Checks checks) {
    this.checks = checks;
  }

  @Override
  public Response<JsonObject> apply(RevisionResource revision) throws RestApiException {
    try {
      return Response.ok(checks.of(Target.of(revision)));
    } catch (Unavailable e) {
      throw e.toReply();
    }
  }
}
