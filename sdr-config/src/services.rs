//! The tables for what surrounds the network: `[store]`, `[console]`, `[capture]` and `[link]`.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use clearway_air::Mni;
use serde::Deserialize;

use crate::Invalid;
use crate::config::check_mni;

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct StoreConfig {
    /// Without it, `clearway run` takes the configuration's own name with `.db`.
    pub path: Option<PathBuf>,
    /// How many call records are kept.
    pub keep_calls: u64,
}

impl Default for StoreConfig {
    fn default() -> Self {
        Self { path: None, keep_calls: 100_000 }
    }
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ConsoleConfig {
    pub enabled: bool,
    /// Absent, it is [`ConsoleConfig::DEFAULT_LISTEN`], or any free port if that one is taken.
    pub listen: Option<SocketAddr>,
    pub token: Option<String>,
    /// Names by which browsers reach the console, besides its addresses and `localhost`.
    pub hosts: Vec<String>,
}

impl Default for ConsoleConfig {
    fn default() -> Self {
        Self { enabled: true, listen: None, token: None, hosts: Vec::new() }
    }
}

impl ConsoleConfig {
    pub const DEFAULT_LISTEN: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 8392);

    pub fn validate(&self) -> Result<(), Invalid> {
        match (&self.token, self.listen) {
            (Some(token), _) if token.len() < 16 || !token.bytes().all(|byte| byte.is_ascii_graphic()) => {
                let remedy = "use 16 or more random ASCII characters without spaces";
                Err(Invalid::new("token", "is too short or cannot be sent in a header", remedy))
            }
            (None, Some(listen)) if !listen.ip().is_loopback() => {
                let problem = format!("{listen} can be reached from other machines, and there is no token");
                Err(Invalid::new("listen", problem, "add `token`, or listen on 127.0.0.1"))
            }
            _ => Ok(()),
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct CaptureConfig {
    /// A pcapng file to write.
    pub pcap: Option<PathBuf>,
    /// Where to send live GSMTAP over UDP.
    pub gsmtap: Option<SocketAddr>,
}

/// The NATS broker through which sites and other networks are reached.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LinkConfig {
    /// Absent in a scenario, whose networks are linked in memory.
    pub server: Option<String>,
    /// A NATS credentials file.
    pub credentials: Option<PathBuf>,
    pub user: Option<String>,
    pub password: Option<String>,
    pub token: Option<String>,
    /// Present if the connection must use TLS.
    pub tls: Option<Tls>,
    #[serde(rename = "peer")]
    pub peers: Vec<Peer>,
}

/// PEM files.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Tls {
    pub ca: Option<PathBuf>,
    pub cert: Option<PathBuf>,
    pub key: Option<PathBuf>,
}

/// A network that may be linked with this one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Peer {
    pub mcc: u16,
    pub mnc: u16,
    /// SS-AS is supported on this link.
    #[serde(default = "yes")]
    pub area_selection: bool,
}

fn yes() -> bool {
    true
}

impl Peer {
    pub fn new(mni: Mni) -> Self {
        Self { mcc: mni.mcc, mnc: mni.mnc, area_selection: true }
    }

    pub fn mni(&self) -> Mni {
        Mni { mcc: self.mcc, mnc: self.mnc }
    }
}

impl LinkConfig {
    pub(crate) fn validate(&self, own: Mni) -> Result<(), Invalid> {
        if self.server.as_ref().is_some_and(|url| !url.starts_with("nats://") && !url.starts_with("tls://")) {
            return Err(Invalid::new(
                "server",
                "is not a NATS URL",
                "write it like \"nats://127.0.0.1:4222\"",
            ));
        }
        if self.user.is_some() != self.password.is_some() {
            return Err(Invalid::new("user", "`user` and `password` go together", "give both or neither"));
        }
        if self.tls.as_ref().is_some_and(|tls| tls.cert.is_some() != tls.key.is_some()) {
            return Err(Invalid::new("tls", "`cert` and `key` go together", "give both or neither"));
        }
        for (at, peer) in self.peers.iter().enumerate() {
            let key = format!("peer[{at}]");
            check_mni(peer.mni()).map_err(|e| e.within(&key))?;
            if peer.mni() == own || self.peers[..at].iter().any(|other| other.mni() == peer.mni()) {
                let problem = format!("network {} is named twice", peer.mni());
                return Err(Invalid::new(key, problem, "list each other network once"));
            }
        }
        Ok(())
    }

    pub(crate) fn paths(&mut self) -> impl Iterator<Item = &mut Option<PathBuf>> {
        let tls = self.tls.iter_mut().flat_map(|tls| [&mut tls.ca, &mut tls.cert, &mut tls.key]);
        tls.chain([&mut self.credentials])
    }
}
