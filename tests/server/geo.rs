//! The geo commands. The numbers are Valkey's answers.

use crate::harness::{Client, TestServer, start};

fn sicily() -> (TestServer, Client) {
    let (server, mut client) = start();
    client.check("GEOADD g 13.361389 38.115556 Palermo 15.087269 37.502669 Catania", "2");
    (server, client)
}

#[test]
fn places_read_back_to_the_last_digit() {
    let (_server, mut client) = sicily();
    client.check("ZSCORE g Palermo", "'3479099956230698'");
    client
        .check("GEOPOS g Palermo none", "[['13.36138933897018433', '38.11555639549629859'], *nil]");
    client.check("GEOHASH g Palermo none", "['sqc8b49rny0', nil]");
    client.check("GEODIST g Palermo Catania km", "'166.2742'");
    client.check("GEODIST g Palermo none", "nil");
}

#[test]
fn the_corners_of_the_map_are_places_and_nothing_beyond_them_is() {
    let (_server, mut client) = start();
    client.check("GEOADD g 180 85.05112878 ne -180 -85.05112878 sw", "2");
    client.check("GEOPOS g ne", "[['180', '85.0511287799999991']]");
    client.check("GEOHASH g ne sw", "['bp05b5048p0', '00bh0hbj200']");
    client
        .check_error("GEOADD g 0 0 a 0 86 b", "ERR invalid longitude,latitude pair 0.000000,86.0");
    client.check("ZCARD g", "2");
}

#[test]
fn searches_sort_count_and_describe() {
    let (_server, mut client) = sicily();
    client.check("GEORADIUS g 15 37 200 km", "['Palermo', 'Catania']");
    client.check("GEORADIUS_RO g 15 37 200 km COUNT 1 WITHDIST", "[['Catania', '56.4413']]");
    client
        .check("GEORADIUS g 15 37 200 km COUNT 1 ANY WITHHASH", "[['Palermo', 3479099956230698]]");
    client.check("GEORADIUSBYMEMBER g Palermo inf m DESC", "['Catania', 'Palermo']");
    client.check("GEOSEARCH g FROMLONLAT 15 37 BYBOX 400 120 km", "['Catania']");
    client.check("GEOSEARCH none FROMMEMBER a BYRADIUS 1 m", "[]");
    client.check_error("GEOSEARCH g FROMMEMBER a BYRADIUS 1 m", "ERR member a does not exist");
    client.check_error("GEOSEARCH g FROMMEMBER Palermo ASC ASC ASC", "ERR exactly one of BYRADIUS");
    client.check_error("GEORADIUS_RO g 15 37 200 km STORE x", "ERR syntax error");
}

#[test]
fn a_search_crosses_the_date_line() {
    let (_server, mut client) = start();
    client.check("GEOADD g 179.9 0 west -179.95 0 east", "2");
    client.check("GEOSEARCH g FROMLONLAT 179.99 0 BYRADIUS 20 km ASC", "['east', 'west']");
}

#[test]
fn results_are_stored_as_places_or_as_distances() {
    let (_server, mut client) = sicily();
    client.check("GEORADIUS g 15 37 100 km STORE first STORE last", "1");
    client.check("EXISTS first", "0");
    client.check("ZSCORE last Catania", "'3479447370796909'");
    client.check("GEOSEARCHSTORE last g FROMLONLAT 15 37 BYRADIUS 200 km STOREDIST", "2");
    client.check("ZRANGEBYSCORE last 56.44 56.45", "['Catania']");
    client.check("GEORADIUSBYMEMBER none a 1 m STOREDIST last", "0");
    client.check("EXISTS last", "0");
}
