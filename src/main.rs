//! The `cubby` server.

#[global_allocator]
static ALLOCATOR: cubby::CountingAllocator = cubby::CountingAllocator;

fn main() -> std::process::ExitCode {
    cubby::main()
}
