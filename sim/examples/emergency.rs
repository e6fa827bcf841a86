//! Prints the seconds from an emergency button to the first word that a member hears, on simulated time.
//!
//! `cargo run -p clearway-sim --example emergency -- [PRESSES [SEED [FOLDER]]]`. The folder gets the
//! scenario with the longest wait of each row.

use std::error::Error;
use std::path::PathBuf;

use clearway_sim::measure::Obstacle;

fn main() -> Result<(), Box<dyn Error>> {
    let mut args = std::env::args().skip(1);
    let presses =
        args.next().map_or(Ok(1000), |text| text.parse()).map_err(|_| "PRESSES is a whole number")?;
    let seed = args.next().map_or(Ok(1), |text| text.parse()).map_err(|_| "SEED is a whole number")?;
    let folder = args.next().map(PathBuf::from);
    println!("{presses:>5} presses     median    95 %    99 %   worst unheard   leaks");
    for obstacle in Obstacle::ALL {
        let words = obstacle.measure(presses, seed);
        let [median, most, nearly_all, worst] = [0.5, 0.95, 0.99, 1.0].map(|share| words.within(share));
        let unheard = words.seconds.iter().filter(|wait| wait.is_infinite()).count();
        let (name, leaks) = (format!("{obstacle:?}"), words.leaks);
        println!("{name:16}{median:8.2}{most:8.2}{nearly_all:8.2}{worst:8.2}{unheard:8}{leaks:8}");
        if let Some(folder) = &folder {
            std::fs::write(folder.join(format!("{name}.toml")), words.worst_scenario)?;
        }
    }
    Ok(())
}
