//! What a worker does besides jobs: reading event streams, answering webhooks, and importing pull requests.

use std::cell::RefCell;
use std::rc::Rc;

use tokio::task::JoinHandle;

use super::{events, imports, webhooks};
use crate::config::events::EventSettings;
use crate::config::paths::Paths;
use crate::config::webhooks::WebhookSettings;
use crate::handlers::Setup;
use crate::store::Store;
use crate::wake::{self, Call};

/// What a service works with. The store may be unusable for a while; the inbox is not.
#[derive(Clone)]
pub struct Context {
    pub paths: Paths,
    pub imports: Rc<imports::Board>,
    latest: Rc<RefCell<(Rc<Store>, Rc<Setup>)>>,
}

impl Context {
    fn new(paths: &Paths, store: &Rc<Store>, setup: &Rc<Setup>) -> Self {
        let latest = Rc::new(RefCell::new((store.clone(), setup.clone())));
        Self { paths: paths.clone(), imports: Rc::default(), latest }
    }

    pub fn store(&self) -> Rc<Store> {
        self.latest.borrow().0.clone()
    }

    /// The last sound reading of the configuration.
    pub fn setup(&self) -> Rc<Setup> {
        self.latest.borrow().1.clone()
    }

    /// Has the worker look at the inbox and the queue.
    pub fn wake(&self) {
        wake::call(&self.paths, Call::Work);
    }
}

/// A service, with the settings that it was started for. It ends when it is dropped.
struct Running<S>(S, JoinHandle<()>);

impl<S> Drop for Running<S> {
    fn drop(&mut self) {
        self.1.abort();
    }
}

#[derive(Default)]
pub struct Services {
    context: Option<Context>,
    events: Option<Running<EventSettings>>,
    webhooks: Option<Running<WebhookSettings>>,
    imports: Option<Running<()>>,
    /// A drain's.
    imports_once: Option<Running<()>>,
}

impl Services {
    /// Starts, stops or restarts each service whose own settings have changed.
    pub fn configure(&mut self, paths: &Paths, store: &Rc<Store>, setup: &Rc<Setup>) {
        let context = self.context.get_or_insert_with(|| Context::new(paths, store, setup));
        context.latest.replace((store.clone(), setup.clone()));
        let settings = setup.settings();
        follow(&mut self.events, settings.events.as_ref(), |own| events::run(own, context.clone()));
        follow(&mut self.webhooks, settings.webhooks.as_ref(), |own| webhooks::run(own, context.clone()));
        follow(&mut self.imports, settings.imports.is_on_anywhere().then_some(&()), |()| imports::run(context.clone()));
        context.imports.note_new_settings();
    }

    pub fn import_once(&mut self, paths: &Paths, store: &Rc<Store>, setup: &Rc<Setup>) {
        let wanted = setup.settings().imports.is_on_anywhere().then_some(&());
        follow(&mut self.imports_once, wanted, |()| imports::run_once(Context::new(paths, store, setup)));
    }

    pub fn is_importing_once(&self) -> bool {
        self.imports_once.as_ref().is_some_and(|running| !running.1.is_finished())
    }

    pub fn are_running(&self) -> bool {
        self.events.is_some() || self.webhooks.is_some() || self.imports.is_some()
    }
}

fn follow<S, F>(running: &mut Option<Running<S>>, wanted: Option<&S>, run: impl FnOnce(S) -> F)
where
    S: Clone + PartialEq,
    F: Future<Output = ()> + 'static,
{
    if running.as_ref().map(|running| &running.0) != wanted {
        *running = None;
        *running = wanted.map(|settings| Running(settings.clone(), tokio::task::spawn_local(run(settings.clone()))));
    }
}
