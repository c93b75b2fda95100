//! Reading from either API: conditional and shared reads, and paging.

use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::Mutex;
use url::Url;

use super::{Ask, Client};
use crate::clock;
use crate::http::{Class, Reply, RequestError, same_origin};
use crate::store::Cached;
use crate::time::Time;

const MAX_PAGES: usize = 100;
pub(super) const PAGE_SIZE: usize = 100;
const MAX_SHARED_READS: usize = 64;

/// The latest read of one address, and when it was sent.
pub(super) type SharedRead = Rc<Mutex<Option<(Time, Result<Cached, RequestError>)>>>;

impl Client {
    /// A read that is neither shared nor remembered.
    pub(super) async fn get_afresh(&self, ask: Ask<'_>, url: Url, etag: Option<&str>) -> Result<Reply, RequestError> {
        let turn = self.sign_in(ask.repo).await?;
        self.meter.allow_read(&turn.payer, ask.urgency, clock::now())?;
        self.send(&turn, url, None, etag).await
    }

    pub(super) fn has_read(&self, url: &Url) -> bool {
        self.store.cached(url.as_str()).is_ok_and(|cached| cached.is_some())
    }

    pub(super) async fn get<T: Serialize + DeserializeOwned>(&self, ask: Ask<'_>, url: Url) -> Result<T, RequestError> {
        Ok(self.page(ask, url).await?.0)
    }

    /// Like [`Self::get`], for what many ask for over a whole poll interval.
    pub(super) async fn get_kept<T>(&self, ask: Ask<'_>, url: Url) -> Result<T, RequestError>
    where
        T: Serialize + DeserializeOwned,
    {
        let shared = self.kept.borrow_mut().entry(url.clone()).or_default().clone();
        Ok(self.read_shared(&shared, ask, url).await?.0)
    }

    /// Every page of a list. `rows` takes a page apart.
    pub(super) async fn list<P, T>(&self, ask: Ask<'_>, url: Url, rows: fn(P) -> Vec<T>) -> Result<Vec<T>, RequestError>
    where
        P: Serialize + DeserializeOwned,
    {
        let read = async |url: &Url| {
            let (page, next) = self.page(ask, url.clone()).await?;
            let page = rows(page);
            // A full last page can gain a successor without changing itself.
            if next.is_none() && page.len() >= PAGE_SIZE {
                self.store.set_cached(url.as_str(), None, clock::now())?;
            }
            Ok((page, next))
        };
        self.turn_pages(ask, url, read).await
    }

    /// Every page of a list that is read only once.
    pub(super) async fn pages_afresh<T>(
        &self,
        ask: Ask<'_>,
        url: Url,
        rows: impl Fn(&Reply) -> Result<Vec<T>, RequestError>,
    ) -> Result<Vec<T>, RequestError> {
        let read = async |url: &Url| {
            let reply = self.get_afresh(ask, url.clone(), None).await?;
            Ok((rows(&reply)?, reply.next_page().map(String::from)))
        };
        self.turn_pages(ask, url, read).await
    }

    async fn turn_pages<T>(
        &self,
        ask: Ask<'_>,
        mut url: Url,
        read: impl AsyncFn(&Url) -> Result<(Vec<T>, Option<String>), RequestError>,
    ) -> Result<Vec<T>, RequestError> {
        url.query_pairs_mut().append_pair("per_page", &PAGE_SIZE.to_string());
        let mut all = Vec::new();
        for _ in 0..MAX_PAGES {
            let (page, next) = read(&url).await?;
            all.extend(page);
            match next.and_then(|next| url.join(&next).ok()) {
                Some(next) => url = same_origin(&self.base, next)?,
                None => return Ok(all),
            }
        }
        let cause = format!("a list of {} passes the limit of {MAX_PAGES} pages", ask.repo);
        Err(RequestError::new(Class::Permanent, cause, "shorten the list, or check `api_url`"))
    }

    /// A conditional read, shared among all for whom it is recent enough.
    async fn page<T: Serialize + DeserializeOwned>(
        &self,
        ask: Ask<'_>,
        url: Url,
    ) -> Result<(T, Option<String>), RequestError> {
        let shared = {
            let mut all = self.shared.borrow_mut();
            if all.len() > MAX_SHARED_READS {
                all.retain(|_, read| Rc::strong_count(read) > 1);
            }
            all.entry(url.clone()).or_default().clone()
        };
        self.read_shared(&shared, ask, url).await
    }

    async fn read_shared<T: Serialize + DeserializeOwned>(
        &self,
        shared: &SharedRead,
        ask: Ask<'_>,
        url: Url,
    ) -> Result<(T, Option<String>), RequestError> {
        let mut latest = shared.lock().await;
        // Our own pacing is no answer: a more urgent asker may pass.
        let is_paced = |error: &RequestError| matches!(error.class, Class::Paced(_));
        let (_, page) = match latest.take() {
            Some((asked, page)) if asked >= ask.since && !page.as_ref().is_err_and(is_paced) => {
                latest.insert((asked, page))
            }
            _ => latest.insert((clock::now(), self.revalidate::<T>(ask, url).await)),
        };
        let page = page.as_ref().map_err(Clone::clone)?;
        let unreadable = |error: serde_json::Error| RequestError::new(Class::Temporary, error.to_string(), "try again");
        Ok((serde_json::from_str(&page.value).map_err(unreadable)?, page.next.clone()))
    }

    /// Only the fields of `T` are kept, which makes the cache small.
    async fn revalidate<T: Serialize + DeserializeOwned>(
        &self,
        ask: Ask<'_>,
        url: Url,
    ) -> Result<Cached, RequestError> {
        let key = url.to_string();
        let known = self.store.cached(&key)?.filter(|known| serde_json::from_str::<T>(&known.value).is_ok());
        let reply = self.get_afresh(ask, url, known.as_ref().map(|known| known.etag.as_str())).await;
        if known.is_some() && reply.as_ref().is_err_and(|error| error.is(404)) {
            self.store.set_cached(&key, None, clock::now())?;
        }
        let reply = reply?;
        if let Some(known) = known.filter(|_| reply.status == 304) {
            return Ok(known);
        }
        let page = Cached {
            etag: reply.header("etag").unwrap_or_default().to_owned(),
            value: serde_json::to_string(&reply.json::<T>(&self.platform().to_string())?).unwrap_or_default(),
            next: reply.next_page().map(String::from),
        };
        self.store.set_cached(&key, Some(&page).filter(|page| !page.etag.is_empty()), clock::now())?;
        Ok(page)
    }
}
