//! The signalling of the priority services: SS-PPC, SS-PC, SS-CRT and SS-AS.
//!
//! [`SsUplink`] and [`SsDownlink`] are the PDUs of all four, and of both editions of SS-PPC.
//! [`Management`] is the network's side of defining, assigning, withdrawing and interrogating. It is
//! the same for every service; `services/` holds what each one's settings mean.
//!
//! ```text
//! DEFINE -> authorize -> Output::Commit -> committed() -> directory -> ASSIGN -> ASSIGN ACK
//!              |                                              `-> DEFINE ACK <- if asked for -'
//!              `-> identities of another network -> Output::Peer -> its answer, or "ISI problem"
//! ```
//!
//! [`Management`] owns the parts below. They return what they have decided, and only it acts on that.
//!
//! | Part | Decides |
//! |---|---|
//! | `relay` | which network each identity of a request belongs to, and when to give up on one |
//! | `definition` | what a DEFINE or WITHDRAW changes, and its result for each identity |
//! | `interrogation` | the answers to an INTERROGATE |
//! | `commits` | which changes wait for the disk |
//! | `held` | which answers wait for the users' acknowledgements |
//! | `distribution` | whose assignment is sent next, and whether it has arrived |
//! | `assignment` | the PDUs of one assignment, and where they go |

mod assignment;
mod commits;
mod definition;
mod distribution;
mod held;
mod interface;
mod interrogation;
mod management;
mod outcomes;
mod pdu;
mod relay;
mod requests;
mod services;
#[cfg(test)]
mod testing;

pub use interface::{Assignment, Change, Context, Output, SsRelay, Ticket};
pub use management::Management;
pub use pdu::*;
pub use services::Supplementary;
