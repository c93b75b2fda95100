package gerrittoplatform;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertNotEquals;

import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import java.util.Optional;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class EntriesTest {
  private static final String COMMENT =
      "{type: comment-added, author: {name: Dev, username: dev}, change: {number: 1, commitMessage: long}}";

  private static Optional<JsonObject> entry(String event, Entries.Requester requester) {
    return Entries.of(
        JsonParser.parseString(event).getAsJsonObject(), Optional.ofNullable(requester), 1234);
  }

  @ParameterizedTest
  @CsvSource({
    "comment-added, , , true",
    "ref-replicated, , a, true",
    "change-deleted, a, a, true",
    "comment-added, b, a, false",
    "comment-added, b, , false",
    "ref-updated, , , false",
    ", , , false"
  })
  void onlyThisServersEventsOfUseAreWanted(String type, String from, String own, boolean wanted) {
    assertEquals(wanted, Entries.wanted(type, from, own));
  }

  @Test
  void anEntryHasItsOwnIdAndNoCommitMessage() {
    JsonObject entry = entry(COMMENT, null).orElseThrow();
    assertEquals(1234, entry.get("received").getAsLong());
    assertEquals("{\"number\":1}", entry.getAsJsonObject("gerrit").get("change").toString());
    assertNotEquals(entry.get("id"), entry(COMMENT, null).orElseThrow().get("id"));
  }

  @Test
  void theAccountIsGivenOnlyIfTheRequesterActed() {
    assertEquals(
        7,
        entry(COMMENT, new Entries.Requester(7, "dev", "Dev", null))
            .orElseThrow()
            .get("account")
            .getAsInt());
    assertFalse(
        entry(COMMENT, new Entries.Requester(1, "admin", "Dev", null))
            .orElseThrow()
            .has("account"));
    assertFalse(entry(COMMENT, null).orElseThrow().has("account"));
  }

  @ParameterizedTest
  @CsvSource({
    "refs/changes/01/1/1, succeeded, true",
    "refs/heads/meta, succeeded, true",
    "refs/changes/01/1/meta, succeeded, false",
    "refs/changes/01/1/1, failed, false"
  })
  void replicationCountsWhenItBroughtCode(String ref, String status, boolean kept) {
    String event = "{type: ref-replicated, ref: '%s', status: %s}".formatted(ref, status);
    assertEquals(kept, entry(event, null).isPresent());
  }

  @Test
  void aTokenInTheMirrorsAddressIsLeftOut() {
    String event =
        "{type: ref-replicated, ref: r, status: succeeded, targetUri: 'https://token@host/a@b'}";
    assertEquals(
        "https://host/a@b",
        entry(event, null).orElseThrow().getAsJsonObject("gerrit").get("targetUri").getAsString());
  }
}
