//! What the `cubby` program does besides serving.

mod estimate;
mod health;

/// Runs the tool that the first argument names, if it names one. Bad usage ends the process.
pub(super) fn run(args: &[String]) -> Option<Result<(), String>> {
    match args.first()?.as_str() {
        "estimate" => Some(estimate::run(args)),
        "health" => Some(health::run(args)),
        _ => None,
    }
}
