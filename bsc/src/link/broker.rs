//! The connection to a NATS server. It lives on its own thread behind two bounded queues, so the
//! controller never waits for the network: what does not fit is lost, and the session notices.
//!
//! A message goes to the subject `clearway.<receiver>.<sender>`, so that a server's permissions can
//! hold each party to its own name. A network is `MCC-MNC`, and a site `MCC-MNC-site-N`.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::{self, Thread};
use std::time::Duration;

use async_nats::connection::State;
use async_nats::{ConnectOptions, Event, ServerAddr, ServerError};
use clearway_air::{CellId, Mni};
use clearway_sdr_config::LinkConfig;
use futures_util::StreamExt;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::mpsc;
use tracing::dispatcher::{Dispatch, with_default};

/// Four seconds of speech from a full cell of 16 carriers.
const QUEUE: usize = 4096;
/// A network's list of a thousand cells fits.
const LONGEST_MESSAGE: usize = 256 * 1024;
const RECONNECT_AFTER: Duration = Duration::from_millis(250);
const RESUBSCRIBE_AFTER: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LinkError {
    #[error("linked networks and remote sites need a broker: set `server` in [link]")]
    NoServer,
    #[error("`server` in [link] is not a NATS URL: {0}")]
    Server(std::io::Error),
    #[error("cannot read {}, which is named in [link]: {cause}", path.display())]
    File { path: PathBuf, cause: std::io::Error },
    #[error("cannot start the link's thread: {0}")]
    Thread(#[from] std::io::Error),
}

pub(super) fn site_name(network: Mni, cell: CellId) -> String {
    format!("{network}-site-{cell}")
}

/// A random epoch for [`Session::start_at`](super::session::Session::start_at).
pub(super) fn fresh_epoch() -> u64 {
    // Any JSON reader keeps 52 bits exact.
    RandomState::new().hash_one(0) >> 12
}

/// A message that has come in, still unread.
pub(super) struct Delivery {
    pub from: String,
    payload: Vec<u8>,
}

impl Delivery {
    pub fn read<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_slice(&self.payload).ok()
    }
}

#[derive(Debug)]
pub(super) struct Broker {
    name: String,
    outgoing: mpsc::Sender<(String, Vec<u8>)>,
    incoming: crossbeam_channel::Receiver<Delivery>,
    /// The thread that takes the deliveries, to be woken for each.
    reader: Arc<OnceLock<Thread>>,
}

impl Broker {
    /// Returns at once: the server need not be up, now or later.
    pub fn connect(config: &LinkConfig, name: String) -> Result<Self, LinkError> {
        let server = server(config)?.ok_or(LinkError::NoServer)?;
        let log = Log::new();
        let events = log.clone();
        let options = options(config)?
            .name(format!("clearway {name}"))
            .event_callback(move |event| events.event(event));
        let (outgoing, to_send) = mpsc::channel(QUEUE);
        let (deliver, incoming) = crossbeam_channel::bounded(QUEUE);
        let reader = Arc::new(OnceLock::<Thread>::new());
        let (woken, subject) = (Arc::clone(&reader), format!("clearway.{name}.*"));
        let deliver = move |delivery| {
            let _ = deliver.try_send(delivery);
            woken.get().inspect(|reader| reader.unpark());
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        thread::Builder::new().name("cw-link".into()).spawn(move || {
            let carried = carry(options, server, subject, to_send, deliver, log);
            if let Err(error) = with_default(&Dispatch::none(), || runtime.block_on(carried)) {
                tracing::error!("the link has failed for good: {error}");
            }
        })?;
        Ok(Self { name, outgoing, incoming, reader })
    }

    pub fn check(config: &LinkConfig) -> Result<(), LinkError> {
        options(config).map(drop)
    }

    pub fn send(&self, to: &str, message: &impl Serialize) {
        if let Ok(payload) = serde_json::to_vec(message) {
            let _ = self.outgoing.try_send((format!("clearway.{to}.{}", self.name), payload));
        }
    }

    /// What has come in so far.
    pub fn deliveries(&self) -> impl Iterator<Item = Delivery> {
        self.reader.get_or_init(thread::current);
        self.incoming.try_iter().take(QUEUE)
    }
}

fn server(config: &LinkConfig) -> Result<Option<ServerAddr>, LinkError> {
    config.server.as_ref().map(|url| url.parse()).transpose().map_err(LinkError::Server)
}

/// Undoes a URL's `%XX`.
fn unescaped(text: &str) -> String {
    let mut pieces = text.split('%');
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        match piece
            .split_at_checked(2)
            .and_then(|(hex, rest)| Some((u8::from_str_radix(hex, 16).ok()?, rest)))
        {
            Some((byte, rest)) => bytes.extend([byte].into_iter().chain(rest.bytes())),
            None => bytes.extend([b'%'].into_iter().chain(piece.bytes())),
        }
    }
    String::from_utf8_lossy(&bytes).into()
}

fn options(config: &LinkConfig) -> Result<ConnectOptions, LinkError> {
    let unreadable = |path: &PathBuf, cause| LinkError::File { path: path.clone(), cause };
    let read = |path: &PathBuf| std::fs::read_to_string(path).map_err(|cause| unreadable(path, cause));
    let mut options = ConnectOptions::new()
        .ignore_discovered_servers()
        .reconnect_delay_callback(|_| RECONNECT_AFTER)
        .ping_interval(Duration::from_secs(2));
    // As with other NATS clients, a user without a password is a token. The keys go before the URL.
    let has_keys = config.credentials.is_some() || config.user.is_some() || config.token.is_some();
    if let Some(server) = server(config)?.filter(|_| !has_keys) {
        options = match (server.username(), server.password()) {
            (Some(user), Some(password)) => options.user_and_password(unescaped(user), unescaped(password)),
            (Some(token), None) => options.token(unescaped(token)),
            (None, _) => options,
        };
    }
    if let Some(path) = &config.credentials {
        options = options.credentials(&read(path)?).map_err(|cause| unreadable(path, cause))?;
    }
    if let (Some(user), Some(password)) = (&config.user, &config.password) {
        options = options.user_and_password(user.clone(), password.clone());
    }
    if let Some(token) = &config.token {
        options = options.token(token.clone());
    }
    if let Some(tls) = &config.tls {
        for path in [&tls.ca, &tls.cert, &tls.key].into_iter().flatten() {
            if !read(path)?.contains("-----BEGIN ") {
                return Err(unreadable(path, std::io::Error::other("it is not a PEM file")));
            }
        }
        options = options.require_tls(true);
        if let Some(ca) = &tls.ca {
            options = options.add_root_certificates(ca.clone());
        }
        if let (Some(cert), Some(key)) = (&tls.cert, &tls.key) {
            options = options.add_client_certificate(cert.clone(), key.clone());
        }
    }
    Ok(options)
}

/// Logs each trouble once, however often the connection is tried. The client's own log, which has a
/// line for every try, is switched off on its thread.
#[derive(Clone)]
struct Log {
    dispatch: Dispatch,
    last: Arc<Mutex<Option<String>>>,
    /// The server has refused or withdrawn the subscription, which the client takes for granted.
    unsubscribed: Arc<AtomicBool>,
}

impl Log {
    fn new() -> Self {
        Self {
            dispatch: tracing::dispatcher::get_default(Dispatch::clone),
            last: Arc::new(Mutex::new(Some(String::new()))),
            unsubscribed: Arc::default(),
        }
    }

    /// `None` if the connection is up.
    fn state(&self, trouble: Option<String>) {
        if self.last.lock().is_ok_and(|mut last| std::mem::replace(&mut *last, trouble.clone()) != trouble) {
            with_default(&self.dispatch, || match trouble {
                Some(trouble) => tracing::warn!("broker: {trouble}; trying on"),
                None => tracing::info!("connected to the broker"),
            });
        }
    }

    fn event(&self, event: Event) -> std::future::Ready<()> {
        if let Event::ServerError(ServerError::Other(error)) = &event
            && error.to_lowercase().contains("subscription")
        {
            self.unsubscribed.store(true, Relaxed);
        }
        match event {
            Event::Connected => self.state(None),
            Event::Closed => {}
            trouble => self.state(Some(trouble.to_string())),
        }
        std::future::ready(())
    }
}

async fn carry(
    options: ConnectOptions,
    server: ServerAddr,
    subject: String,
    mut to_send: mpsc::Receiver<(String, Vec<u8>)>,
    deliver: impl Fn(Delivery),
    log: Log,
) -> Result<(), async_nats::Error> {
    // Only a first connection tells why it fails. Later ones are the client's own affair.
    let client = loop {
        match options.clone().connect(server.clone()).await {
            Ok(client) => break client,
            Err(_) if to_send.is_closed() => return Ok(()),
            Err(error) => log.state(Some(error.to_string())),
        }
        tokio::time::sleep(RECONNECT_AFTER).await;
        while to_send.try_recv().is_ok() {}
    };
    let mut subscription = client.subscribe(subject.clone()).await?;
    let mut retry = tokio::time::interval(RESUBSCRIBE_AFTER);
    loop {
        tokio::select! {
            _ = retry.tick() => {
                if log.unsubscribed.swap(false, Relaxed) {
                    // With two at once, every message would come twice.
                    let _ = subscription.unsubscribe().await;
                    subscription = client.subscribe(subject.clone()).await?;
                }
            }
            Some(message) = subscription.next() => {
                let from = message.subject.rsplit('.').next().unwrap_or_default().to_owned();
                // One that is too long goes on empty, to be counted as malformed.
                let payload = if message.payload.len() <= LONGEST_MESSAGE { message.payload.into() } else { Vec::new() };
                deliver(Delivery { from, payload });
            }
            next = to_send.recv() => {
                let Some((subject, payload)) = next else { break };
                // The client would keep it for the next connection, by when it is untrue.
                if client.connection_state() == State::Connected {
                    let _ = client.publish(subject, payload.into()).await;
                }
            }
        }
    }
    let _ = tokio::time::timeout(RECONNECT_AFTER, client.flush()).await;
    Ok(())
}
