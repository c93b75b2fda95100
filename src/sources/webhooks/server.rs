//! HTTP/1.1 with one request per connection, and a limit on all that a stranger can use up.

use std::convert::Infallible;
use std::io::ErrorKind;
use std::rc::Rc;
use std::time::Duration;

use http_body_util::BodyExt;
use hyper::StatusCode;
use hyper::body::{Body, Bytes, Incoming};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

const MAX_HEAD_BYTES: usize = 16 * 1024;
const MAX_BODY_BYTES: usize = 2 * 1024 * 1024;
/// Further ones wait in the system's queue.
const MAX_CONNECTIONS: usize = 64;
/// From the connection's opening to the end of the answer.
const TIME_LIMIT: Duration = Duration::from_secs(10);
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

pub type Request = hyper::Request<Bytes>;
pub type Response = hyper::Response<String>;

pub fn reply(status: StatusCode, text: &str) -> Response {
    let mut response = Response::new(format!("{}\n", text.trim_end()));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
    response
}

/// Answers until it is dropped, which closes every connection.
pub async fn serve(listener: TcpListener, answer: impl AsyncFn(Request) -> Response + 'static) -> Infallible {
    let (answer, mut connections) = (Rc::new(answer), JoinSet::new());
    loop {
        tokio::select! {
            Some(_) = connections.join_next() => {}
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                Ok((stream, _)) => {
                    connections.spawn_local(tokio::time::timeout(TIME_LIMIT, converse(stream, answer.clone())));
                }
                // Most likely the process has no file descriptor to spare.
                Err(error) => {
                    tracing::debug!(logger = "webhooks", "cannot accept a connection: {error}");
                    tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                }
            },
        }
    }
}

async fn converse(mut stream: TcpStream, answer: Rc<impl AsyncFn(Request) -> Response>) {
    let service = service_fn(|request| {
        let answer = answer.clone();
        async move {
            Ok::<_, Infallible>(match read_whole(request).await {
                Ok(request) => answer(request).await,
                Err(status) => reply(status, status.canonical_reason().unwrap_or_default()),
            })
        }
    });
    let mut http = http1::Builder::new();
    http.keep_alive(false).half_close(true).max_header_size(MAX_HEAD_BYTES);
    if let Err(error) = http.serve_connection(TokioIo::new(&mut stream), service).await {
        tracing::debug!(logger = "webhooks", "a connection broke off: {error}");
    }
    discard_rest(&stream).await;
}

async fn read_whole(request: hyper::Request<Incoming>) -> Result<Request, StatusCode> {
    let (head, mut body) = request.into_parts();
    if body.size_hint().lower() > MAX_BODY_BYTES as u64 {
        return Err(StatusCode::PAYLOAD_TOO_LARGE);
    }
    // Copied as it comes: a chunk that is kept costs far more than a byte.
    let mut whole = Vec::new();
    while let Some(frame) = body.frame().await {
        let chunk = frame.map_err(|_| StatusCode::BAD_REQUEST)?.into_data().unwrap_or_default();
        if whole.len() + chunk.len() > MAX_BODY_BYTES {
            return Err(StatusCode::PAYLOAD_TOO_LARGE);
        }
        whole.extend_from_slice(&chunk);
    }
    Ok(Request::from_parts(head, whole.into()))
}

/// Closing with bytes unread would reset the connection, and the sender would not learn why it was refused.
async fn discard_rest(stream: &TcpStream) {
    let mut buffer = [0; 8192];
    let mut left = 2 * MAX_BODY_BYTES;
    while left > 0 && stream.readable().await.is_ok() {
        match stream.try_read(&mut buffer) {
            Ok(count) if count > 0 => left = left.saturating_sub(count),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            _ => return,
        }
    }
}
