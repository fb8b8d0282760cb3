//! The `cubby` server.

#[global_allocator]
static ALLOCATOR: cubby::memory::CountingAllocator = cubby::memory::CountingAllocator;

fn main() -> std::process::ExitCode {
    cubby::main()
}
