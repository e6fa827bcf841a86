//! The signalling of the priority services: SS-PPC, SS-PC, SS-CRT and SS-AS.
//!
//! [`SsUplink`] and [`SsDownlink`] are the PDUs of all four, and of both editions of SS-PPC.
//! [`Management`] is the network's side of defining, assigning, withdrawing and interrogating. It is
//! the same for every service; `services/` holds what each one's settings mean.
//!
//! ```text
//! DEFINE -> authorize -> Output::Commit -> committed() -> directory -> DEFINE ACK
//!              |                                              `-> ASSIGN, now or at the next registration
//!              `-> identities of another network -> Output::Peer -> its answer, or "ISI problem"
//! ```

mod distribution;
mod management;
mod outcomes;
mod pdu;
mod relay;
mod requests;
mod services;

pub use distribution::Assignment;
pub use management::{Change, Context, Management, Output, Ticket};
pub use pdu::*;
pub use relay::SsRelay;
pub use services::Supplementary;
