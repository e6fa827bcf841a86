//! `clearway run`: runs the network on its radios.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::SystemTime;

use clearway_air::sap::{Indication, Request};
use clearway_air::{CellId, SlotTime};
use clearway_bsc::Controller;
use clearway_bsc::runtime::Control;
use clearway_sdr_config::{Config, Document};

use crate::check::SCENARIO_TABLES;
use crate::{Outcome, radios};

#[derive(clap::Args)]
pub struct Args {
    /// The configuration
    file: PathBuf,
    /// Save every block, both ways, as pcapng
    #[arg(long, value_name = "OUT")]
    pcap: Option<PathBuf>,
    /// Send every block as GSMTAP to this UDP address, such as 127.0.0.1:4729
    #[arg(long, value_name = "ADDRESS")]
    gsmtap: Option<SocketAddr>,
}

/// What the controller thread runs.
struct Network {
    controller: Controller,
}

impl Control for Network {
    fn handle_indication(&mut self, cell: CellId, indication: &Indication) {
        self.controller.handle_indication(cell, indication);
    }

    fn tick(&mut self, now: SlotTime) {
        self.controller.set_utc(now, SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64());
        self.controller.tick(now);
        while let Some(event) = self.controller.poll_event() {
            event.log();
        }
    }

    fn poll_request(&mut self) -> Option<(CellId, Request)> {
        self.controller.poll_request()
    }

    fn set_in_service(&mut self, cell: CellId, in_service: bool) {
        self.controller.set_in_service(cell, in_service);
    }

    fn shut_down(&mut self) {
        self.controller.shut_down();
    }
}

pub fn run(args: Args) -> Outcome {
    let document = Document::load(&args.file)?;
    let mut config = Config::from_document(&document, "", &SCENARIO_TABLES)?;
    config.capture.pcap = args.pcap.or(config.capture.pcap);
    config.capture.gsmtap = args.gsmtap.or(config.capture.gsmtap);
    let local: Vec<_> =
        (0..config.cells.len() as u16).map(CellId).filter(|id| !config.cells[id.index()].remote).collect();
    if let Some(id) = local.iter().find(|id| config.cells[id.index()].radio.is_none()) {
        let remedy = "add [cell.radio] with device = \"driver=...\" as `clearway devices` shows it";
        return Err(document.fault(&format!("cell[{id}]"), "this cell has no radio", remedy).into());
    }
    radios::operate(&config, &local, |_| Network { controller: Controller::new(&config, SlotTime(0)) })
}
