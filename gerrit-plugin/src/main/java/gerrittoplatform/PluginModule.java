package gerrittoplatform;

import static com.google.gerrit.server.change.RevisionResource.REVISION_KIND;

import com.google.gerrit.extensions.registration.DynamicSet;
import com.google.gerrit.extensions.restapi.RestApiModule;
import com.google.gerrit.extensions.webui.JavaScriptPlugin;
import com.google.gerrit.extensions.webui.WebUiPlugin;
import com.google.gerrit.lifecycle.LifecycleModule;
import com.google.gerrit.server.events.EventListener;

/** Everything that the plugin adds to Gerrit. It decides nothing about CI: g2p does. */
public final class PluginModule extends LifecycleModule {
  @Override
  protected void configure() {
    // Stopped in the reverse order, so the last entries are still followed by a wake.
    listener().to(Waker.class);
    listener().to(InboxWriter.class);
    DynamicSet.bind(binder(), EventListener.class).to(Listener.class);
    DynamicSet.bind(binder(), WebUiPlugin.class).toInstance(new JavaScriptPlugin("g2p.js"));
    install(
        new RestApiModule() {
          @Override
          protected void configure() {
            get(REVISION_KIND, "checks").to(ChecksView.class);
            post(REVISION_KIND, "rerun").to(ButtonView.Rerun.class);
            post(REVISION_KIND, "cancel").to(ButtonView.Cancel.class);
          }
        });
  }
}
