//! A small HTTP/1.1 server on loopback that can also misbehave, speak TLS, and act as a proxy.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use serde_json::Value;

#[derive(Clone)]
pub struct Request {
    pub method: String,
    /// Still escaped.
    pub path: String,
    pub query: Vec<(String, String)>,
    /// By lower-case name.
    pub headers: HashMap<String, String>,
    pub body: Value,
    pub is_first_on_connection: bool,
}

#[derive(Clone)]
pub struct Response {
    pub status: u16,
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
}

#[derive(Clone)]
pub enum Answer {
    With(Response),
    /// Says nothing until the client gives up.
    Hang,
    Reset,
    /// Joins the client to this port on loopback.
    Tunnel(u16),
}

impl Request {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", String::as_str)
    }

    pub fn param(&self, name: &str) -> &str {
        self.params(name).next().unwrap_or_default()
    }

    pub fn params(&self, name: &str) -> impl Iterator<Item = &str> {
        self.query.iter().filter(move |(given, _)| given == name).map(|(_, value)| value.as_str())
    }

    pub fn has_param(&self, name: &str) -> bool {
        self.params(name).next().is_some()
    }
}

impl Response {
    pub fn new(status: u16, body: impl ToString) -> Self {
        Self { status, headers: Vec::new(), body: body.to_string() }
    }

    pub fn header(mut self, name: &'static str, value: impl ToString) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }
}

type Handler = Arc<dyn Fn(Request) -> Answer + Send + Sync>;

pub struct Server {
    pub port: u16,
    is_closed: Arc<AtomicBool>,
}

impl Server {
    pub fn start(
        tls: Option<Arc<rustls::ServerConfig>>,
        handler: impl Fn(Request) -> Answer + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self { port: listener.local_addr().unwrap().port(), is_closed: Arc::default() };
        let (handler, is_closed): (Handler, _) = (Arc::new(handler), server.is_closed.clone());
        thread::spawn(move || {
            for socket in listener.incoming().flatten().take_while(|_| !is_closed.load(Ordering::SeqCst)) {
                let (handler, tls) = (handler.clone(), tls.clone());
                socket.set_nodelay(true).unwrap();
                socket.set_read_timeout(Some(Duration::from_secs(300))).unwrap();
                thread::spawn(move || match tls {
                    Some(tls) => {
                        let session = rustls::ServerConnection::new(tls).unwrap();
                        serve(rustls::StreamOwned::new(session, socket.try_clone()?), socket, &handler)
                    }
                    None => serve(socket.try_clone()?, socket, &handler),
                });
            }
        });
        server
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.is_closed.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

fn serve(stream: impl Read + Write, mut socket: TcpStream, handler: &Handler) -> io::Result<()> {
    let mut stream = BufReader::new(stream);
    for count in 0.. {
        match handler(read_request(&mut stream, count == 0)?) {
            Answer::With(Response { status, headers, body }) => {
                let headers: String = headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
                let text = format!("HTTP/1.1 {status} X\r\n{headers}content-length: {}\r\n\r\n{body}", body.len());
                stream.get_mut().write_all(text.as_bytes())?;
            }
            Answer::Hang => return stream.read(&mut [0]).map(drop),
            Answer::Reset => break,
            Answer::Tunnel(port) => {
                socket.write_all(b"HTTP/1.1 200 X\r\n\r\n")?;
                let mut far = TcpStream::connect(("127.0.0.1", port))?;
                let (mut near_copy, mut far_copy) = (socket.try_clone()?, far.try_clone()?);
                thread::spawn(move || io::copy(&mut far_copy, &mut near_copy));
                io::copy(&mut socket, &mut far)?;
                return far.shutdown(std::net::Shutdown::Both);
            }
        }
    }
    Ok(())
}

fn read_request(stream: &mut impl BufRead, is_first_on_connection: bool) -> io::Result<Request> {
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        if stream.read_until(b'\n', &mut head)? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    let mut slots = [httparse::EMPTY_HEADER; 32];
    let mut parsed = httparse::Request::new(&mut slots);
    parsed.parse(&head).map_err(io::Error::other)?;
    let pair =
        |header: &httparse::Header| (header.name.to_lowercase(), String::from_utf8_lossy(header.value).into_owned());
    let headers: HashMap<_, _> = parsed.headers.iter().map(pair).collect();
    let mut body = vec![0; headers.get("content-length").map_or(0, |length| length.parse().unwrap())];
    stream.read_exact(&mut body)?;
    let target = parsed.path.unwrap();
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    Ok(Request {
        method: parsed.method.unwrap().to_owned(),
        path: path.to_owned(),
        query: url::form_urlencoded::parse(query.as_bytes()).into_owned().collect(),
        body: serde_json::from_slice(&body).unwrap_or_default(),
        headers,
        is_first_on_connection,
    })
}
