//! `clearway run`: runs the network on its radios.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::SystemTime;

use clearway_air::sap::{Indication, Request};
use clearway_air::{CellId, SlotTime};
use clearway_bsc::runtime::Control;
use clearway_bsc::{Controller, Desk, Event, Links};
use clearway_sdr_config::{Config, Document, Fault};

use crate::check::{SCENARIO_TABLES, check_capture, check_echo};
use crate::operator::{self, Radios};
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
    /// The store, if the configuration names none; by default the configuration's name with .db
    #[arg(long, value_name = "FILE")]
    store: Option<PathBuf>,
}

impl Args {
    fn config(&self, document: &Document) -> Result<Config, Fault> {
        let mut config = Config::from_document(document, "", &SCENARIO_TABLES)?;
        config.capture.pcap = self.pcap.clone().or(config.capture.pcap);
        config.capture.gsmtap = self.gsmtap.or(config.capture.gsmtap);
        config.store.path.get_or_insert_with(|| self.store.clone().unwrap_or(self.file.with_extension("db")));
        Ok(config)
    }
}

/// What the controller thread runs.
struct Network {
    controller: Controller,
    desk: Desk,
    links: Option<Links>,
}

impl Control for Network {
    fn handle_indication(&mut self, cell: CellId, indication: &Indication) {
        self.controller.handle_indication(cell, indication);
    }

    fn tick(&mut self, now: SlotTime) {
        self.controller.set_utc(now, SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64());
        self.controller.tick(now);
        if let Some(links) = &mut self.links {
            links.exchange(&mut self.controller);
        }
        self.desk.serve(&mut self.controller, Event::log);
    }

    fn poll_request(&mut self) -> Option<(CellId, Request)> {
        match &mut self.links {
            Some(links) => links.poll_request(&mut self.controller),
            None => self.controller.poll_request(),
        }
    }

    fn wants_every_slot(&self) -> bool {
        self.links.is_some()
    }

    fn set_in_service(&mut self, cell: CellId, in_service: bool) {
        self.controller.set_in_service(cell, in_service);
    }

    fn shut_down(&mut self) {
        self.controller.shut_down();
        self.desk.serve(&mut self.controller, Event::log);
    }
}

pub fn run(args: Args) -> Outcome {
    let document = Document::load(&args.file)?;
    let config = args.config(&document)?;
    check_capture(&document, &config)?;
    if let Err(fault) = check_echo(&document, &config) {
        tracing::warn!("{fault:#}");
    }
    let local: Vec<_> =
        (0..config.cells.len() as u16).map(CellId).filter(|id| !config.cells[id.index()].remote).collect();
    if let Some(id) = local.iter().find(|id| config.cells[id.index()].radio.is_none()) {
        let remedy = "add [cell.radio] with device = \"driver=...\" as `clearway devices` shows it";
        return Err(document.fault(&format!("cell[{id}]"), "this cell has no radio", remedy).into());
    }
    let mut controller = Controller::new(&config, SlotTime(0));
    let links = Links::open(&config, &mut controller)
        .map_err(|error| document.fault("link", error.to_string(), "correct [link]"))?;
    let source = Box::new(move || args.config(&Document::load(&args.file)?));
    let host = Radios::default();
    let (desk, _console) = operator::attend(&config, Some(source), &mut controller, host.clone())?;
    radios::operate(&config, &local, |radios| {
        host.show(radios);
        Network { controller, desk, links }
    })
}
