//! `write-seeds TARGET FOLDER` starts a target's corpus.

// Instrumented code calls into the fuzzer's runtime.
use libfuzzer_sys as _;

fn main() -> std::io::Result<()> {
    let [_, target, folder] = &Vec::from_iter(std::env::args())[..] else {
        return Err(std::io::Error::other("usage: write-seeds TARGET FOLDER"));
    };
    std::fs::create_dir_all(folder)?;
    let mut seeds = cubby::fuzzing::seeds(target).into_iter().enumerate();
    seeds.try_for_each(|(index, seed)| std::fs::write(format!("{folder}/seed-{index}"), seed))
}
