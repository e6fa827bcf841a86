//! The program as its users run it.

mod annex_e;
mod bench;
mod configure;
mod decode;
mod link_messages;
mod links;
mod program;
#[cfg(feature = "soapy")]
mod radio;
mod simulate;
mod threads;
#[cfg(feature = "soapy")]
mod two_processes;
