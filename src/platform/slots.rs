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
    named: RefCell<HashMap<String, Arc<Semaphore>>>,
}

pub struct Permit {
    prompt: Cell<Option<OwnedSemaphorePermit>>,
    _kept: [Option<OwnedSemaphorePermit>; 2],
}

impl Slots {
    pub fn new(concurrency: usize) -> Self {
        let places = |count| Arc::new(Semaphore::new(count));
        // At most 96, under GitHub's 100 concurrent requests.
        Self { concurrency, prompt: places(concurrency), all: places(4 * concurrency), named: RefCell::default() }
    }

    /// Waiting for a repository is first come, first served, so each owner has only a few jobs in that line.
    pub async fn take_share(&self, repo: &str, owner: &str) -> Option<OwnedSemaphorePermit> {
        self.among(format!("{repo} {owner}")).await
    }

    async fn among(&self, name: String) -> Option<OwnedSemaphorePermit> {
        let places = {
            let mut named = self.named.borrow_mut();
            named.retain(|_, places| Arc::strong_count(places) > 1);
            named.entry(name).or_insert_with(|| Arc::new(Semaphore::new(self.concurrency))).clone()
        };
        places.acquire_owned().await.ok()
    }

    pub async fn take(&self, repo: &str) -> Permit {
        let kept = [self.among(repo.to_owned()).await, self.all.clone().acquire_owned().await.ok()];
        Permit { prompt: Cell::new(self.prompt.clone().acquire_owned().await.ok()), _kept: kept }
    }
}

impl Permit {
    pub async fn run<T>(&self, request: impl Future<Output = T>) -> T {
        let mut request = std::pin::pin!(request);
        if let Ok(done) = tokio::time::timeout(SECOND, &mut request).await {
            return done;
        }
        self.prompt.take();
        request.await
    }
}
