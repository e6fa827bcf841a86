//! What joins the demo's simulation to the console.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use clearway_air::Ssi;
use clearway_bsc::runtime::{RadioDisplay, RadioStatus};
use clearway_bsc::{Controller, Desk, Event};
use clearway_console::{Console, Host};
use clearway_phy::Receiver;
use clearway_sdr_config::Config;
use clearway_sim::{Action, HandsetState, Simulation, Tap};
use crossbeam_channel::{Sender, bounded};
use serde_json::{Value, json};

use super::narrator::Narrator;
use crate::{Failure, operator};

const QUEUED_PRESSES: usize = 16;

/// A button that was pressed, and where to say why it cannot be.
type Press = (Ssi, Action, Sender<Result<(), String>>);

/// What the simulation's thread leaves for the console's.
#[derive(Default)]
struct Board {
    handsets: Mutex<Vec<HandsetState>>,
    display: Mutex<RadioDisplay>,
    display_wanted: AtomicBool,
    visited: AtomicBool,
}

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Buttons(Arc<Board>, Sender<Press>);

impl Host for Buttons {
    fn radios(&self) -> Vec<RadioStatus> {
        self.0.visited.store(true, Relaxed);
        Vec::new()
    }

    fn display(&self, radio: usize) -> Option<RadioDisplay> {
        self.0.display_wanted.store(true, Relaxed);
        (radio == 0).then(|| lock(&self.0.display).clone())
    }

    fn simulation(&self) -> Option<&dyn clearway_console::Simulation> {
        Some(self)
    }
}

impl clearway_console::Simulation for Buttons {
    fn handsets(&self) -> Vec<Value> {
        lock(&self.0.handsets).iter().map(|state| json!(state)).collect()
    }

    fn act(&self, handset: Ssi, action: Value) -> Result<(), String> {
        let (action, (reply, verdict)) =
            (serde_json::from_value(action).map_err(|error| error.to_string())?, bounded(1));
        let answered = self
            .1
            .try_send((handset, action, reply))
            .ok()
            .and_then(|()| verdict.recv_timeout(Duration::from_secs(5)).ok());
        answered.unwrap_or(Err("the simulation does not answer".into()))
    }
}

pub struct Stage {
    pub narrator: Narrator,
    desk: Desk,
    console: Option<Console>,
    board: Arc<Board>,
    presses: crossbeam_channel::Receiver<Press>,
}

impl Stage {
    pub fn new(config: &Config, simulation: &mut Simulation) -> Result<Self, Failure> {
        let (board, (press, presses)) = (Arc::<Board>::default(), bounded(QUEUED_PRESSES));
        if let Some(radio) = simulation.radio() {
            let mut display = lock(&board.display);
            (display.centre_hz, display.span_hz) = (radio.uplink_centre, radio.sample_rate.into());
        }
        let (desk, console) =
            operator::attend(config, None, simulation.controller(), Buttons(Arc::clone(&board), press))?;
        Ok(Self { narrator: Narrator::new(config), desk, console, board, presses })
    }

    pub fn url(&self) -> Option<String> {
        self.console.as_ref().map(Console::url)
    }

    /// Whether anybody has opened the console.
    pub fn is_visited(&self) -> bool {
        self.board.visited.load(Relaxed)
    }

    /// Runs one slot, with the buttons that were pressed before it.
    pub fn step(&mut self, simulation: &mut Simulation) {
        for (handset, action, reply) in self.presses.try_iter() {
            _ = reply.send(simulation.player().inject(handset, action));
        }
        simulation.step(self);
        *lock(&self.board.handsets) = simulation.player().states();
    }
}

impl Tap for Stage {
    fn controller(&mut self, network: usize, controller: &mut Controller) {
        self.desk.serve(controller, |event: &Event| self.narrator.event(network, event));
    }

    fn caption(&mut self, text: &str) {
        self.narrator.caption(text);
    }

    fn receiver(&mut self, _: usize, receiver: &mut Receiver) {
        if self.board.display_wanted.swap(false, Relaxed) {
            let mut display = lock(&self.board.display);
            display.spectrum_dbfs = receiver.spectrum().into();
            if !receiver.constellation().is_empty() {
                display.constellation =
                    receiver.constellation().iter().map(|point| [point.re, point.im]).collect();
            }
            receiver.refresh_displays();
        }
    }
}
