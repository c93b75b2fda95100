package gerrittoplatform;

import static gerrittoplatform.Unavailable.Reason.NOT_INSTALLED;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.InvalidPathException;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import org.eclipse.jgit.errors.ConfigInvalidException;
import org.eclipse.jgit.lib.Config;
import org.eclipse.jgit.util.RawParseUtils;

/** Where g2p, its settings and its state are, as `g2p install` wrote in etc/g2p.config. */
record Installation(Path program, Path config, Path state) {
  /** Reads the file at every use, because g2p may be installed or moved while Gerrit runs. */
  static Installation read(Path site) throws Unavailable {
    Path file = site.resolve("etc/g2p.config");
    Config settings = new Config();
    try {
      String text = RawParseUtils.decode(Files.readAllBytes(file));
      // JGit refuses a byte-order mark here, and some last lines without an end.
      settings.fromText(text.replaceFirst("^\uFEFF", "") + "\n");
      return new Installation(
          path(settings, "program"), path(settings, "config"), path(settings, "state"));
    } catch (NoSuchFileException e) {
      throw unusable(site, file + " does not exist");
    } catch (IOException e) {
      throw unusable(site, "cannot read " + file + ": " + e);
    } catch (ConfigInvalidException e) {
      throw unusable(site, file + ": " + e.getMessage());
    } catch (InvalidPathException e) {
      throw new Unavailable(
          NOT_INSTALLED, file + ": " + e.getMessage() + "; start Gerrit under a UTF-8 locale");
    }
  }

  private static Path path(Config settings, String key) throws ConfigInvalidException {
    String value = settings.getString("g2p", null, key);
    if (value == null) {
      throw new ConfigInvalidException("g2p." + key + " is not set");
    }
    Path path = Path.of(value);
    if (!path.isAbsolute() || path.getParent() == null) {
      throw new ConfigInvalidException(
          "g2p." + key + " is `" + value + "`, not an absolute path below the root");
    }
    return path;
  }

  private static Unavailable unusable(Path site, String why) {
    return new Unavailable(NOT_INSTALLED, why + "; run `g2p install --site " + site + "`");
  }
}
