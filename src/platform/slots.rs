//! How many requests a host has under way.
//!
//! `concurrency` bounds the prompt ones. A request that hangs gives that place up after a second and counts
//! only against its repository and a wider bound, so one stuck repository cannot stall its neighbours.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::time::SECOND;

pub struct Slots {
    concurrency: usize,
    prompt: Arc<Semaphore>,
    all: Arc<Semaphore>,
    repos: RefCell<HashMap<String, Arc<Semaphore>>>,
}

pub struct Slot {
    prompt: Cell<Option<OwnedSemaphorePermit>>,
    _kept: [Option<OwnedSemaphorePermit>; 2],
}

impl Slots {
    pub fn new(concurrency: usize) -> Self {
        let places = |count| Arc::new(Semaphore::new(count));
        // At most 96, under GitHub's 100 concurrent requests.
        Self { concurrency, prompt: places(concurrency), all: places(4 * concurrency), repos: RefCell::default() }
    }

    pub async fn take(&self, repo: &str) -> Slot {
        let own = {
            let mut repos = self.repos.borrow_mut();
            repos.retain(|_, places| Arc::strong_count(places) > 1);
            repos.entry(repo.to_owned()).or_insert_with(|| Arc::new(Semaphore::new(self.concurrency))).clone()
        };
        let kept = [own.acquire_owned().await.ok(), self.all.clone().acquire_owned().await.ok()];
        Slot { prompt: Cell::new(self.prompt.clone().acquire_owned().await.ok()), _kept: kept }
    }
}

impl Slot {
    pub async fn run<T>(&self, request: impl Future<Output = T>) -> T {
        let mut request = std::pin::pin!(request);
        if let Ok(done) = tokio::time::timeout(SECOND, &mut request).await {
            return done;
        }
        self.prompt.take();
        request.await
    }
}
