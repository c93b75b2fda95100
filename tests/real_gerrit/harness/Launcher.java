import java.lang.reflect.Method;
import java.util.List;
import java.util.Map;

/** Does for Gerrit's jars what {@code java -jar gerrit.war} does for the war. */
public final class Launcher {
  private static final Map<String, String> PROGRAMS =
      Map.of("init", "com.google.gerrit.pgm.Init", "daemon", "com.google.gerrit.pgm.Daemon");

  private Launcher() {}

  /** Takes {@code init} or {@code daemon}, then that program's own arguments. */
  public static void main(String[] commandLine) throws ReflectiveOperationException {
    if (commandLine.length == 0 || !PROGRAMS.containsKey(commandLine[0])) {
      System.err.println("usage: Launcher init|daemon [ARGUMENT...]");
      System.exit(2);
    }
    // Found by name, so that one build of this class serves every version of Gerrit.
    Object program = Class.forName(PROGRAMS.get(commandLine[0])).getConstructor().newInstance();
    Method entry = program.getClass().getMethod("main", String[].class);
    String[] arguments = List.of(commandLine).subList(1, commandLine.length).toArray(String[]::new);
    int status = (int) entry.invoke(program, new Object[] {arguments});
    System.exit(status);
  }
}
