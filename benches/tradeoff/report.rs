//! Writes the charts, and the tables between the markers of `docs/dictionaries.md`.

use std::path::Path;
use std::{fs, io};

use crate::Run;
use crate::chart::{draw, short};
use crate::clock::BATCH;
use crate::measure::{DELETE_ONE_IN, HIT, LOOKUP_ROUNDS, LOOKUPS, METRICS, WASTE};

/// The size at which time is drawn against space. Most contenders reach it.
const OVERVIEW_LEN: u64 = 3_000_000;
const BEGIN: &str = "<!-- The benchmark writes from here. -->\n";
const END: &str = "<!-- The benchmark writes to here. -->\n";

/// The value on the first line of a file of `/proc` that starts with `name`.
fn fact(file: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(Path::new("/proc").join(file)).ok()?;
    let value = text.lines().find_map(|line| line.strip_prefix(name))?;
    Some(value.trim_start_matches([' ', '\t', ':']).to_owned())
}

fn setting() -> String {
    let unknown = || "unknown".to_owned();
    let processor = fact("cpuinfo", "model name").unwrap_or_else(unknown);
    let load = fact("loadavg", "").and_then(|all| Some(all.split(' ').next()?.to_owned()));
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    format!(
        "Processor: {processor}, {cores} cores, {} {}. Load average at the end of the run: {}.\n\
         Lookups are the best of {LOOKUP_ROUNDS} rounds of {}, deletes take 1 key in \
         {DELETE_ONE_IN}, and a batch is {BATCH} updates.\n",
        std::env::consts::ARCH,
        std::env::consts::OS,
        load.unwrap_or_else(unknown),
        short(LOOKUPS as f64),
    )
}

fn table(runs: &[Run], sizes: &[u64], metric: usize) -> String {
    let heads: String = sizes.iter().map(|&len| format!(" {} |", short(len as f64))).collect();
    let mut table = format!("| Keys |{heads}\n|---|{}\n", "--:|".repeat(sizes.len()));
    let decimals = usize::from(metric == WASTE);
    for run in runs {
        let cell = |column| match run.figures.as_slice().get(column) {
            Some(crate::Figures { values, .. }) => format!(" {:.decimals$} |", values[metric]),
            None => " |".to_owned(),
        };
        let cells: String = (0..sizes.len()).map(cell).collect();
        table += &format!("| {} |{cells}\n", run.contender.name);
    }
    table
}

/// Prints the tables, and then updates the page and its charts.
pub fn publish(runs: &[Run]) -> io::Result<()> {
    let sizes: Vec<u64> = runs[0].figures.iter().map(|figures| figures.len).collect();
    let shared = OVERVIEW_LEN.min(sizes[sizes.len() - 1]);
    let title = format!("Hit, ns, against space at {} keys", short(shared as f64));
    let overview = draw(runs, &title, METRICS[WASTE].0, |figures| {
        (figures.len == shared).then(|| (figures.values[WASTE], figures.values[HIT]))
    });

    let mut section = format!("\n{}\n![{title}](dictionaries/tradeoff.svg)\n\n", setting());
    let mut charts = vec![("tradeoff", overview)];
    for (metric, (title, name)) in METRICS.into_iter().enumerate() {
        let table = table(runs, &sizes, metric);
        println!("{title}\n\n{table}");
        section += &format!("### {title}\n\n![{title}](dictionaries/{name}.svg)\n\n{table}\n");
        charts
            .push((name, draw(runs, title, "Keys", |it| Some((it.len as f64, it.values[metric])))));
    }

    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs");
    let page = fs::read_to_string(docs.join("dictionaries.md"))?;
    let (Some((before, _)), Some((_, after))) = (page.split_once(BEGIN), page.split_once(END))
    else {
        return Err(io::Error::other("the markers around its figures are missing"));
    };
    for (name, svg) in charts {
        fs::write(docs.join(format!("dictionaries/{name}.svg")), svg)?;
    }
    fs::write(docs.join("dictionaries.md"), [before, BEGIN, &section, END, after].concat())
}
