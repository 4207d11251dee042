#include <concepts>
#include <optional>
#include <string>

#include <cairn/plugin.hpp>

namespace {

using cairn::Api;
using cairn::Args;
using cairn::Reply;
using cairn::Slice;

struct Shown {
  Shown(const auto& value) : text(Slice(cairn::Word(value))) {}
  Shown(bool truth) : text(truth ? "yes" : "no") {}
  template <class T>
  Shown(const std::optional<T>& value) : text(value ? Shown(*value).text : "none") {}

  std::string text;
};

// TYPED: uses each typed method of the SDK on keys that must be absent, and replies with a text of
// what they returned.
class Typed : public cairn::Procedure {
 public:
  void execute(Api& db, Args /*args*/, Reply& reply) override {
    log({db.rpush("l", "b"), db.lpush("l", "a"), db.rpush("l", 3), db.rpush("l", 4), db.llen("l")});
    db.lset("l", 1, "B");
    db.ltrim("l", 0, 2);
    log({db.lindex("l", 1), db.lrange("l", 0, -1).at(2), db.lrem("l", 0, "B"), db.lpop("l"),
         db.rpop("l"), db.rpop("l")});
    log({db.hset("h", "f", 1), db.hincr_by("h", "f", 4), db.hget("h", "f"), db.hexists("h", "g"),
         db.hlen("h"), db.hgetall("h").at(0).name, db.hdel("h", "f")});
    log({db.sadd("s", 7), db.sadd("s", 7), db.sismember("s", 7), db.scard("s"),
         db.smembers("s").at(0), db.spop("s"), db.srem("s", 7)});
    log({db.zadd("z", 1.5, "a"), db.zincr_by("z", 3, "b"), db.zadd("z", 9, "c"),
         db.zscore("z", "a"), db.zrank("z", "b"), db.zrank("z", "x"), db.zcard("z"),
         db.zcount("z", "(1.5", 9)});
    log({db.zrange("z", 1, 1).at(0).score, db.zrange_by_score("z", 4, "+inf").at(0).member,
         db.zpop_max("z").at(0).member, db.zpop_min("z").at(0).member, db.zrem("z", "a"),
         db.zrem_range_by_score("z", 0, 5)});
    const Slice id = db.xadd("x", "n", 1, "m", "two");
    log({db.xlen("x"), db.xrange("x").at(0).id == id, db.xrange("x").at(0).fields.at(1).value,
         db.xack("x", "g", id), db.xdel("x", id)});
    log({db.setbit("b", 9, true), db.getbit("b", 9), db.bitcount("b"), db.pfadd("p", 1),
         db.pfcount("p"), db.geoadd("g", 1, 2, "a"), db.geodist("g", "a", "a")});
    reply.bulk(text_);
  }

 protected:
  void log(std::initializer_list<Shown> results) {
    for (const Shown& result : results) text_ += result.text + ' ';
    text_.back() = '\n';
  }

  std::string text_;
};

// TYPED.MORE: the same for JSON and Bloom filters.
class TypedMore : public Typed {
 public:
  void execute(Api& db, Args /*args*/, Reply& reply) override {
    log({db.json_get("j"), db.json_integer("j", "$.n"), db.json_set("j", "$", R"({"n":1,"a":[]})"),
         db.json_set("j", "s", cairn::to_json("\"q\"")), db.json_set("j", "$.x.y", 1),
         db.json_merge("j", "$", R"({"r":0.5,"t":true})")});
    log({db.json_incr_by("j", "$.n", 4), db.json_incr_by("j", "n", 1),
         db.json_incr_by_float("j", "$.r", 1), db.json_integer("j", "n"), db.json_real("j", "$.n"),
         db.json_string("j", "$.s"), db.json_boolean("j", "t"), db.json_string("j", "none")});
    log({db.json_arrappend("j", "$.a", 7), db.json_arrlen("j", "a"), db.json_get("j", "$.a"),
         db.json_arrpop("j", "$.a"), db.json_arrpop("j", "a"), db.json_type("j", "$.a"),
         db.json_del("j", "a")});
    try {
      db.json_integer("j", "r");
    } catch (const cairn::Error& error) {
      log({error.code()});
    }
    db.bf_reserve("f", 0.001, 10);
    log({db.bf_add("f", 1), db.bf_add("f", 1), db.bf_exists("f", 1), db.bf_exists("f", 2),
         db.bf_card("f")});
    reply.bulk(text_);
  }
};

}  // namespace

CAIRN_PLUGIN("typed", 1, plugin) {
  plugin.add<Typed>("Typed", "TYPED", 0);
  plugin.add<TypedMore>("TypedMore", "TYPED.MORE", 0);
}
