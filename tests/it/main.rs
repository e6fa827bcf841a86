//! The program as its users run it.

mod annex_e;
mod bench;
mod configure;
#[cfg(feature = "soapy")]
mod console;
mod decode;
#[cfg(feature = "soapy")]
mod first_day;
mod imports;
mod link_messages;
mod links;
#[cfg(feature = "soapy")]
mod openapi;
mod package;
mod program;
#[cfg(feature = "soapy")]
mod radio;
mod recordings;
#[cfg(feature = "soapy")]
mod release;
mod rules;
#[cfg(feature = "soapy")]
mod served;
mod simulate;
mod threads;
#[cfg(feature = "soapy")]
mod two_processes;
