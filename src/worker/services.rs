//! What a worker does besides jobs: reading event streams, and answering webhooks.

use std::cell::RefCell;
use std::rc::Rc;

use tokio::task::JoinHandle;

use super::{events, webhooks};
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
    latest: Rc<RefCell<(Rc<Store>, Rc<Setup>)>>,
}

impl Context {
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
}

impl Services {
    /// Starts, stops or restarts each service whose own settings have changed.
    pub fn configure(&mut self, paths: &Paths, store: &Rc<Store>, setup: &Rc<Setup>) {
        let latest = || (store.clone(), setup.clone());
        let new = || Context { paths: paths.clone(), latest: Rc::new(RefCell::new(latest())) };
        let context = self.context.get_or_insert_with(new);
        context.latest.replace(latest());
        let settings = setup.settings();
        follow(&mut self.events, settings.events.as_ref(), |own| events::run(own, context.clone()));
        follow(&mut self.webhooks, settings.webhooks.as_ref(), |own| webhooks::run(own, context.clone()));
    }

    pub fn are_running(&self) -> bool {
        self.events.is_some() || self.webhooks.is_some()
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
