//! The listener and its threads.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::{Extension, Router, middleware};
use clearway_bsc::{Events, Operator};
use clearway_sdr_config::ConsoleConfig;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, oneshot};

use crate::guard::{Arrival, guard};
use crate::journal::Journal;
use crate::{App, Host, api, page};

/// More wait in the kernel's backlog.
const MOST_CONNECTIONS: usize = 256;
const MOST_HEADER_BYTES: usize = 32 << 10;
/// Also how long an idle connection is kept.
const HEADER_PATIENCE: Duration = Duration::from_secs(10);
/// So that a stuck client gives its place up. An event stream resumes where it was.
const CONNECTION_LIFETIME: Duration = Duration::from_secs(600);
/// Requests that wait for the controller or the disk at one time.
const WAITING_THREADS: usize = 16;

/// Serves until it is dropped.
pub struct Console {
    address: SocketAddr,
    _stop: oneshot::Sender<()>,
}

impl Console {
    /// An error says which address could not be used.
    pub fn start(
        config: &ConsoleConfig,
        operator: Operator,
        events: Events,
        host: impl Host,
    ) -> io::Result<Self> {
        config.validate().map_err(io::Error::other)?;
        let listener = bind(config.listen)?;
        listener.set_nonblocking(true)?;
        let address = listener.local_addr()?;
        let journal = Arc::new(Journal::new(operator.clone()));
        let app =
            App { operator, host: Box::new(host), journal: Arc::clone(&journal), status: Default::default() };
        let router = api::routes()
            .merge(page::routes())
            .with_state(Arc::new(app))
            .layer(middleware::from_fn_with_state(Arc::new(config.clone()), guard));
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .thread_name("console")
            .max_blocking_threads(WAITING_THREADS)
            .build()?;
        runtime.spawn(accept(runtime.block_on(async { TcpListener::from_std(listener) })?, router));
        let (stop, stopped) = oneshot::channel();
        let thread = || std::thread::Builder::new().name("console".into());
        thread().spawn(move || events.into_iter().for_each(|(time, event)| journal.add(time, &event)))?;
        thread().spawn(move || runtime.block_on(stopped))?;
        Ok(Self { address, _stop: stop })
    }

    pub fn url(&self) -> String {
        format!("http://{}/", self.address)
    }
}

/// Two stations on one machine need not be told apart unless their operator wants to.
fn bind(listen: Option<SocketAddr>) -> io::Result<std::net::TcpListener> {
    let address = listen.unwrap_or(ConsoleConfig::DEFAULT_LISTEN);
    std::net::TcpListener::bind(address).or_else(|error| match listen {
        None => std::net::TcpListener::bind((address.ip(), 0)),
        Some(_) => {
            Err(io::Error::new(error.kind(), format!("the console cannot listen on {address}: {error}")))
        }
    })
}

async fn accept(listener: TcpListener, router: Router) {
    let places = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    while let Ok(place) = Arc::clone(&places).acquire_owned().await {
        let accepted = listener.accept().await.and_then(|(stream, _)| Ok((stream.local_addr()?, stream)));
        let Ok((local, stream)) = accepted else {
            // Out of file descriptors, perhaps: they come back as connections end.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let service = TowerToHyperService::new(router.clone().layer(Extension(Arrival(local.ip()))));
        tokio::spawn(async move {
            let mut http = http1::Builder::new();
            http.timer(TokioTimer::new())
                .header_read_timeout(HEADER_PATIENCE)
                .max_buf_size(MOST_HEADER_BYTES);
            let served = tokio::time::timeout(
                CONNECTION_LIFETIME,
                http.serve_connection(TokioIo::new(stream), service),
            );
            if let Ok(Err(error)) = served.await {
                tracing::debug!("a console connection ended: {error}");
            }
            drop(place);
        });
    }
}
