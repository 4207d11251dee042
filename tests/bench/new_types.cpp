// JSON documents and Bloom filters. The peers' builds have neither, so Cairn is compared with
// itself.

#include <string>

#include "bench/self_comparison.hpp"
#include "bench/studies.hpp"

namespace cairn::bench {
namespace {

using test::command;

// About 400 bytes of text.
std::string customer(std::size_t id) {
  return fmt::format(
      R"({{"id":{0},"name":"Customer {0}","email":"customer{0}@example.com","active":true,)"
      R"("visits":{1},"balance":{1}.25,"created":"2024-03-01T12:00:00Z","tags":["new","mobile"],)"
      R"("address":{{"street":"{1} Harbour Road","city":"Bergen","zip":"5003","country":"NO"}},)"
      R"("orders":[{{"sku":"A-{0}","count":2,"price":19.5}},{{"sku":"B-{1}","count":1,"price":7}}],)"
      R"("note":null}})",
      id, id % 1000);
}

std::string customer_key(std::size_t item) {
  return fmt::format("doc:{:08}", item);
}

Operation get_json_field(std::size_t item, std::size_t /*other*/) {
  return {command("JSON.GET", customer_key(item), "$.visits")};
}

Operation get_hash_field(std::size_t item, std::size_t /*other*/) {
  return {command("HGET", "h" + customer_key(item), "visits")};
}

class NewTypes : SelfComparison {
 public:
  using SelfComparison::SelfComparison;

  // `part(i)` is the text of an entry, and `path(i)` leads to a number in it.
  void compare_edits(const std::string& name, std::string_view brackets, bool is_undoable,
                     std::string (*part)(std::size_t), std::string (*path)(std::size_t)) {
    const auto prepare = [&](const std::string& key, std::size_t bytes) {
      std::string text;
      std::size_t parts = 0;
      for (; text.size() < bytes; ++parts) text += (parts == 0 ? brackets[0] : ',') + part(parts);
      run({{"JSON.SET", key, "$", text + brackets[1]}});
      Tape tape;
      for (std::size_t i = 0; i < kEdits; ++i) {
        const test::Command edit = command("JSON.NUMINCRBY", key, path(i * 7919 % parts), 1);
        tape.add(is_undoable ? Operation{{"TXN", "BEGIN"}, edit, {"TXN", "COMMIT"}}
                             : Operation{edit});
      }
      return tape;
    };
    Tape small = prepare("small", 1000);
    Tape large = prepare("large", scaled(1'000'000));
    compare(
        name, "us", 3, [&] { return 1e6 / rate_of(small); }, [&] { return 1e6 / rate_of(large); });
  }

  void compare_reads_and_memory() {
    const std::size_t count = scaled(100'000);
    const std::size_t before = cairn_.loaded_bytes();
    double text_bytes = 0;
    run_each(count, [&](std::size_t item) {
      text_bytes += static_cast<double>(customer(item).size());
      return command("JSON.SET", customer_key(item), "$", customer(item));
    });
    const auto resident = static_cast<double>(cairn_.loaded_bytes() - before);
    const auto each = [&](double bytes) {
      return fmt::format("{:.0f} B", bytes / static_cast<double>(count));
    };
    print_row({"resident; text", each(resident), each(text_bytes),
               fmt::format("{:.2f}x", resident / text_bytes),
               verdict("<= 2x", resident <= 2 * text_bytes)});

    run_each(count, [](std::size_t item) {
      return command("HSET", "h" + customer_key(item), "id", item, "name", "Customer", "email",
                     "customer@example.com", "active", 1, "visits", item % 1000, "balance", "1.25");
    });
    Tape json = record(get_json_field, count);
    Tape hash = record(get_hash_field, count);
    const auto [ours, usual] =
        alternate(options_.runs, [&] { return rate_of(json); }, [&] { return rate_of(hash); });
    print_row({"JSON.GET; HGET /16", fmt::format("{:.0f}/s", ours), fmt::format("{:.0f}/s", usual),
               fmt::format("{:.2f}x", ours / usual), verdict(">= 0.5x", 2 * ours >= usual)});
  }

  // A million items, in a filter that is made for `share` of them.
  void measure_false_positives(const std::string& name, double share,
                               const test::Command& options) {
    constexpr double kAsked = 0.01;
    const std::size_t items = scaled(1'000'000);
    const auto capacity = static_cast<std::size_t>(1 + (share * static_cast<double>(items)));
    run({{"DEL", "filter"}, command("BF.RESERVE", "filter", "0.01", capacity, options)});
    run_each(items, [](std::size_t item) { return command("BF.ADD", "filter", item); });
    test::Command request{"BF.MEXISTS", "filter"};
    for (std::size_t item = 0; item < items; ++item)
      request.push_back(std::to_string(items + item));
    const auto wrong = std::ranges::count(client_(request).items, "1", &test::Value::text);
    const double rate = static_cast<double>(wrong) / static_cast<double>(items);
    print_row({name, fmt::format("{:.2f}%", 100 * rate), "1.00%",
               fmt::format("{:.2f}x", rate / kAsked), verdict("<= 1x", rate <= kAsked)});
  }

 private:
  static constexpr std::size_t kEdits = 20'000;

  double rate_of(Tape& tape) { return cairn_.measure(tape, 16, options_.duration).rate; }
};

}  // namespace

void measure_new_types(const Options& options, int core) {
  NewTypes study(options, core);
  fmt::print("\nJSON documents of 400 bytes\n");
  study.compare_reads_and_memory();

  fmt::print("\nJSON.NUMINCRBY at pipeline 16, in a document of 1 MB and in one of 1 KB\n");
  const auto in_list = [](std::size_t i) { return fmt::format("$[{}].visits", i); };
  study.compare_edits("array of objects", "[]", false, customer, in_list);
  study.compare_edits("the same in a TXN", "[]", true, customer, in_list);
  study.compare_edits(
      "one flat object", "{}", false,
      [](std::size_t i) { return fmt::format("\"field{}\":{}", i, i); },
      [](std::size_t i) { return fmt::format("$.field{}", i); });

  fmt::print("\nFalse positives of a Bloom filter, and what was asked\n");
  study.measure_false_positives("full", 1, {"NONSCALING"});
  study.measure_false_positives("grown 10,000-fold", 1e-4, {});
}

}  // namespace cairn::bench
