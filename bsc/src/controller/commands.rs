//! What an operator can ask of a running network.

use clearway_air::{CallId, Crv, Ssi};
use clearway_cmce::OperatorCall;
use serde::{Deserialize, Serialize};

use super::Controller;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case", deny_unknown_fields)]
#[non_exhaustive]
pub enum Command {
    Call(OperatorCall),
    Release {
        call: CallId,
    },
    /// To a subscriber, a group, or 16777215 for everyone.
    Text {
        to: Ssi,
        text: String,
    },
    /// Asks for a retention value on behalf of the caller or the called user.
    Retain {
        call: CallId,
        party: Ssi,
        crv: Crv,
    },
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reply {
    Done,
    Call(CallId),
    /// The value that was applied.
    Crv(Crv),
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CommandError {
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Invalid(String),
}

impl Controller {
    pub fn command(&mut self, command: Command) -> Result<Reply, CommandError> {
        let (cmce, roster) = (&mut self.cmce, self.mobility.roster());
        let invalid = |reason: &str| CommandError::Invalid(reason.into());
        let reply = match command {
            Command::Call(request) => cmce.start_call(&request, roster).map(Reply::Call).map_err(invalid),
            Command::Release { call } if cmce.release(call, roster) => Ok(Reply::Done),
            Command::Release { call } => Err(CommandError::NotFound(format!("there is no call {call}"))),
            Command::Text { to, .. } if to > Ssi::ALL => Err(invalid("an identity is at most 16777215")),
            Command::Text { to, text } if cmce.send_text(to, &text, roster) => Ok(Reply::Done),
            Command::Text { .. } => Err(invalid("the text is too long for one message")),
            Command::Retain { call, party, crv } => {
                let missing = || {
                    CommandError::NotFound(format!(
                        "{party} is not the caller or called user of a call {call}"
                    ))
                };
                cmce.request_crv(call, party, crv, roster).map(Reply::Crv).ok_or_else(missing)
            }
        };
        self.settle();
        reply
    }
}
