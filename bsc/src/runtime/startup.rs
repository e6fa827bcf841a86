//! Opens all radios of a station, so that their slot counts start together.

use std::sync::Arc;

use clearway_air::SlotTime;
use clearway_radio::RadioError;

use super::RuntimeError;
use super::device::{Device, Opener, Session, Waited, Wanted};
use super::health::RadioState;
use super::shared::Shared;

/// What a station does about a radio that is not there when it starts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum AbsentRadio {
    /// The station does not start.
    #[default]
    Refuse,
    /// The other cells start, and the radio is tried until it comes.
    Await,
}

/// How a station is to start.
#[non_exhaustive]
pub struct Startup<'a> {
    pub absent_radio: AbsentRadio,
    /// Asked many times a second while a radio opens. To say no ends in [`RuntimeError::Interrupted`].
    pub carry_on: Box<dyn FnMut() -> bool + 'a>,
}

impl Default for Startup<'_> {
    fn default() -> Self {
        Self { absent_radio: AbsentRadio::default(), carry_on: Box::new(|| true) }
    }
}

fn refusal(shared: &Shared, cause: RadioError) -> RuntimeError {
    RuntimeError::Radio { cell: shared.cells.join(" and "), device: shared.device.clone(), cause }
}

/// Radios that are open and wait for the others. Dropping this closes them.
struct Waiting(Vec<Opener>);

impl Drop for Waiting {
    fn drop(&mut self) {
        for opener in self.0.drain(..) {
            drop(opener.finish());
        }
    }
}

impl Startup<'_> {
    /// Gives each radio's session, which starts with slot 0, or why a radio that is awaited has none.
    pub(super) fn open(
        mut self,
        radios: &[(Arc<Shared>, Device)],
    ) -> Result<Vec<Result<Session, RadioError>>, RuntimeError> {
        let mut waiting = Waiting(Vec::new());
        for (index, (shared, device)) in radios.iter().enumerate() {
            let opener =
                device.open(if index + 1 < radios.len() { Wanted::Later } else { Wanted::AtOnce })?;
            match opener.wait(shared, &mut self.carry_on) {
                Waited::Done => {}
                Waited::Interrupted => return Err(RuntimeError::Interrupted),
                Waited::Hung => return Err(refusal(shared, RadioError::Unavailable(opener.hang()))),
            }
            if !opener.has_failed() || self.absent_radio == AbsentRadio::Await {
                waiting.0.push(opener);
            } else if let Err(cause) = opener.finish() {
                return Err(refusal(shared, cause));
            }
        }
        let mut sessions = Vec::new();
        for (shared, device) in radios {
            let opened = waiting.0.remove(0).finish();
            let session = opened.and_then(|streams| device.begin(streams, SlotTime(0), shared));
            match (&session, self.absent_radio) {
                (Ok(_), _) => {}
                (Err(cause @ RadioError::Unavailable(_)), AbsentRadio::Await) => {
                    tracing::warn!("cell {} is still off the air: {cause}", shared.cells.join(" and "));
                    shared.health.set_state(RadioState::Lost, None, Some(&cause.to_string()));
                }
                (Err(cause), _) => return Err(refusal(shared, cause.clone())),
            }
            sessions.push(session);
        }
        Ok(sessions)
    }
}
