package gerrittoplatform;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gerrit.extensions.restapi.ResourceNotFoundException;
import com.google.gerrit.server.change.RevisionResource;
import java.net.URLEncoder;

/** The patch set that a request is about. Gerrit has already checked that the caller sees it. */
record Target(String project, int number, int patchset) {
  static Target of(RevisionResource revision) throws ResourceNotFoundException {
    int patchset = revision.getPatchSet().number();
    if (patchset == 0) {
      throw new ResourceNotFoundException("A change edit has no checks until it is published.");
    }
    // Project.NameKey is a class in 3.10 and an interface in 3.13: no call to it links on both.
    Object project = revision.getProject();
    return new Target(project.toString(), revision.getChange().getChangeId(), patchset);
  }

  /** Gerrit's `project~number`: ASCII under any locale, and never like a flag. */
  String change() {
    return URLEncoder.encode(project, UTF_8).replaceFirst("^-", "%2D") + "~" + number;
  }

  String patchsetFlag() {
    return "--patchset=" + patchset;
  }
}
