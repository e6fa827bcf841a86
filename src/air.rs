//! `clearway air`: plays a scenario's handsets to any program that opens the virtual radio.

use std::io;
use std::path::{Path, PathBuf};

use clearway_sim::server::{AirServer, Ending};
use clearway_sim::{Player, Scenario};

use crate::sim::{conclude, print_events};
use crate::{Failure, Outcome, radios};

#[derive(clap::Args)]
pub struct Args {
    /// The scenario; the handsets of its first cell are played
    file: PathBuf,
    /// Where to listen for the SoapySDR device `driver=clearway,socket=PATH`
    #[arg(long, value_name = "PATH")]
    socket: PathBuf,
    /// Save the device's module in this folder, for another program's SOAPY_SDR_PLUGIN_PATH
    #[arg(long, value_name = "FOLDER")]
    module_dir: Option<PathBuf>,
    /// Print each event as a line of JSON
    #[arg(long)]
    json: bool,
    /// Report breaches without failing
    #[arg(long)]
    lenient: bool,
    /// Run as fast as the base station can, and not in real time
    #[arg(long)]
    fast: bool,
    /// The same seed gives the same noise and the same random access
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

pub fn run(args: Args) -> Outcome {
    let scenario = Scenario::load(&args.file)?;
    let stop = radios::stop_flag()?;
    let socket = args.socket.display();
    if let Some(folder) = &args.module_dir {
        save_module(folder)?;
    }
    let mut server = AirServer::bind(&args.socket, &scenario.networks[0].cells[0].plan.carriers, args.seed)
        .map_err(|error| {
        Failure::failed(format!("cannot listen on {socket}: {error}; choose another --socket"))
    })?;
    server.real_time = !args.fast;
    let hint = if args.module_dir.is_some() {
        ""
    } else {
        " (programs other than `clearway run` need --module-dir)"
    };
    tracing::info!("waiting for a base station on the device \"driver=clearway,socket={socket}\"{hint}");

    let (mut player, mut printed) = (Player::new(&scenario, args.seed), io::Result::Ok(()));
    let ending = server.serve(&stop, |slot, air| {
        player.slot(slot, air);
        printed = print_events(&player.drain(), args.json);
        printed.is_ok() && !player.is_finished()
    })?;
    drop(server);
    printed?;
    let verdict = player.finish();
    print_events(&player.drain(), args.json)?;
    let at = format!("after {:.1} of the scenario's {} seconds", player.seconds(), scenario.duration());
    match ending {
        Ending::Abandoned => tracing::warn!("the base station left {at}"),
        Ending::Stopped => tracing::warn!("stopped {at}"),
        _ => {}
    }
    conclude(&verdict, args.lenient)?;
    if ending == Ending::Finished {
        Ok(())
    } else {
        Err(Failure::failed(format!("the run was cut short {at}")))
    }
}

#[cfg(feature = "soapy")]
fn save_module(folder: &Path) -> Outcome {
    use std::fs;

    // Renamed into place, since a program may have the old file loaded.
    let (part, module) =
        (folder.join(format!(".part-{}", std::process::id())), folder.join("libclearway.so"));
    fs::create_dir_all(folder)
        .and_then(|()| fs::write(&part, clearway_sim::server::MODULE))
        .and_then(|()| fs::rename(&part, &module))
        .map_err(|error| Failure::failed(format!("cannot write {}: {error}", module.display())))?;
    tracing::info!("start the base station with SOAPY_SDR_PLUGIN_PATH={}", folder.display());
    Ok(())
}

#[cfg(not(feature = "soapy"))]
fn save_module(_: &Path) -> Outcome {
    Err(radios::without_soapy())
}
