//! A bank's accounts, through the `redis` crate. Takes the server's URL.

use std::collections::HashSet;

use redis::{Client, Commands, RedisResult, Script};

const TELLERS: i64 = 4;
const DEPOSITS: i64 = 100;

fn main() -> RedisResult<()> {
    let client = Client::open(std::env::args().nth(1).expect("a URL"))?;
    let mut connection = client.get_connection()?;

    let accounts: HashSet<_> = (0..2000).map(|id| format!("account:{id}")).collect();
    let mut pipeline = redis::pipe();
    for account in &accounts {
        pipeline.set(account, 0).ignore();
    }
    pipeline.exec(&mut connection)?;
    let scanned: RedisResult<HashSet<String>> = connection.scan_match("account:*")?.collect();
    assert_eq!(scanned?, accounts);

    std::thread::scope(|scope| {
        for _ in 0..TELLERS {
            scope.spawn(|| deposit(&client).unwrap());
        }
    });
    let withdraw = Script::new("return redis.call('DECRBY', KEYS[1], ARGV[1])");
    let balance: i64 = withdraw.key("account:0").arg(1).invoke(&mut connection)?;
    assert_eq!(balance, TELLERS * DEPOSITS - 1);

    let () = connection.zadd_multiple("rates", &[(1.5, "a"), (0.25, "b")])?;
    let rates: Vec<(String, f64)> = connection.zrange_withscores("rates", 0, -1)?;
    assert_eq!(rates, [("b".into(), 0.25), ("a".into(), 1.5)]);
    let error = connection.get::<_, String>("rates").unwrap_err();
    assert_eq!(error.code(), Some("WRONGTYPE"));

    let mut listener = client.get_connection()?;
    let mut subscription = listener.as_pubsub();
    subscription.subscribe("closing")?;
    let () = connection.publish("closing", balance)?;
    assert_eq!(subscription.get_message()?.get_payload::<i64>()?, balance);
    Ok(())
}

/// Reads and then writes, so only WATCH keeps the tellers from losing each other's deposits.
fn deposit(client: &Client) -> RedisResult<()> {
    let mut connection = client.get_connection()?;
    (0..DEPOSITS).try_for_each(|_| {
        redis::transaction(&mut connection, &["account:0"], |connection, pipeline| {
            let balance: i64 = connection.get("account:0")?;
            pipeline.set("account:0", balance + 1).ignore().query(connection)
        })
    })
}
