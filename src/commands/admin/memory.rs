//! MEMORY: where the bytes go.

use crate::commands::prelude::*;
use crate::memory;
use crate::store::DataBytes;

/// Less than this is never worth the doctor's remark.
const NEGLIGIBLE_BYTES: usize = 16 << 20;
const DEFAULT_SHAPES: usize = 20;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::container("memory")
        .doc("4.0.0", "Shows where the memory goes."),
    Command::new("memory|usage", -3, usage).read().key(2, Access::PEEK).usage("<key> [SAMPLES <count>]")
        .doc("4.0.0", "Gives the bytes that a key and its value occupy; exact, so SAMPLES is not needed."),
    Command::new("memory|stats", 2, stats).all_shards()
        .doc("4.0.0", "Gives the server's memory by part."),
    Command::new("memory|shapes", -2, shapes).all_shards().category(Category::DANGEROUS).usage("[COUNT <count>]")
        .doc("7.0.0", "Gives keys and bytes by the shape of the key, largest first, without a scan."),
    Command::new("memory|doctor", 2, doctor).all_shards()
        .doc("4.0.0", "Points out memory that holds no data."),
    Command::new("memory|purge", 2, purge).flag(Flags::LOADING)
        .doc("4.0.0", "Gives free memory back to the system now."),
];

/// The server's memory, read with every shard locked.
pub(super) struct Figures {
    pub(super) used_bytes: usize,
    pub(super) peak_bytes: usize,
    pub(super) resident_bytes: usize,
    pub(super) client_bytes: usize,
    pub(super) data: DataBytes,
    keys: usize,
}

impl Figures {
    pub(super) fn of(ctx: &Context) -> Self {
        let (used_bytes, store) = (memory::usage().total_bytes(), ctx.txn.stats());
        let clients = ctx.server.clients.all();
        Self {
            used_bytes,
            peak_bytes: ctx.server.stats.peak_memory_bytes(used_bytes),
            resident_bytes: memory::resident_bytes(),
            client_bytes: clients
                .iter()
                .map(|client| client.activity.buffer_bytes.get() as usize)
                .sum(),
            data: store.bytes,
            keys: store.keys(),
        }
    }

    pub(super) fn bytes_per_key(&self) -> f64 {
        if self.keys == 0 { 0.0 } else { self.data.total() as f64 / self.keys as f64 }
    }

    pub(super) fn fragmentation(&self) -> f64 {
        self.resident_bytes as f64 / self.used_bytes.max(1) as f64
    }
}

fn usage(ctx: &mut Context, args: Args) -> Outcome {
    let mut options = Cursor::new(&args[3..]);
    while options.eat("SAMPLES") {
        if options.value()?.to_i64()? < 0 {
            return Err(CommandError::SYNTAX);
        }
    }
    options.finish()?;
    match ctx.db().memory_usage(args[2]) {
        Some(bytes) => ctx.reply.integer(bytes),
        None => ctx.reply.null(),
    }
    Ok(())
}

fn stats(ctx: &mut Context, _: Args) -> Outcome {
    let figures = Figures::of(ctx);
    let (used, data) = (figures.used_bytes, figures.data.total());
    let sizes = [
        ("peak.allocated", figures.peak_bytes),
        ("total.allocated", used),
        ("startup.allocated", ctx.server.startup_memory_bytes),
        ("clients.normal", figures.client_bytes),
        ("overhead.total", used.saturating_sub(data)),
        ("keys.count", figures.keys),
        ("keys.bytes-per-key", figures.bytes_per_key().round() as usize),
        ("dataset.bytes", data),
    ];
    let ratios = [
        ("dataset.percentage", 100.0 * data as f64 / used.max(1) as f64),
        ("peak.percentage", 100.0 * used as f64 / figures.peak_bytes.max(1) as f64),
        ("fragmentation", figures.fragmentation()),
    ];
    let (reply, parts) = (&mut *ctx.reply, figures.data.parts());
    reply.map(sizes.len() + parts.len() + ratios.len() + 1);
    sizes.iter().for_each(|&(name, size)| reply.field(name).integer(size));
    parts.iter().for_each(|&(part, bytes)| reply.field(format!("dataset.{part}")).integer(bytes));
    ratios.iter().for_each(|&(name, ratio)| reply.field(name).double(ratio));
    reply.field("fragmentation.bytes").integer(figures.resident_bytes as i64 - used as i64);
    Ok(())
}

fn shapes(ctx: &mut Context, args: Args) -> Outcome {
    let mut options = Cursor::new(&args[2..]);
    let count = if options.eat("COUNT") { options.value()?.to_count()? } else { DEFAULT_SHAPES };
    options.finish()?;
    let rows = ctx.txn.by_shape().largest(count);
    ctx.reply.array(rows.len());
    for (shape, share) in rows {
        ctx.reply.map(3);
        ctx.reply.field("shape").bulk(shape);
        ctx.reply.field("keys").integer(share.keys);
        ctx.reply.field("bytes").integer(share.bytes);
    }
    Ok(())
}

fn doctor(ctx: &mut Context, _: Args) -> Outcome {
    let figures = Figures::of(ctx);
    let suspects = [
        (figures.data.holes, "lie in holes between records. Compaction is closing them."),
        (figures.client_bytes, "are clients' buffers. CLIENT LIST shows whose, under tot-mem."),
        (
            figures.resident_bytes.saturating_sub(figures.used_bytes),
            "are resident but not in use. MEMORY PURGE may give them back.",
        ),
    ];
    let report: String = suspects
        .iter()
        .filter(|(bytes, _)| *bytes > NEGLIGIBLE_BYTES.max(figures.used_bytes / 10))
        .map(|(bytes, finding)| format!("{} MB {finding}\n", bytes >> 20))
        .collect();
    ctx.reply.verbatim(
        b"txt",
        if report.is_empty() { "No memory is going to waste.\n" } else { &report },
    );
    Ok(())
}

fn purge(ctx: &mut Context, _: Args) -> Outcome {
    memory::release_spare();
    ctx.ok()
}
