#pragma once

namespace cairn::server {

class CommandTable;

// Each function adds one file's commands to the table. These commands need only a Context.
void add_string_commands(CommandTable& table);
void add_counter_commands(CommandTable& table);
void add_bounded_counter_commands(CommandTable& table);
void add_comparison_commands(CommandTable& table);
void add_lcs_commands(CommandTable& table);
void add_bitmap_commands(CommandTable& table);
void add_hyperloglog_commands(CommandTable& table);
void add_list_commands(CommandTable& table);
void add_hash_commands(CommandTable& table);
void add_field_expiry_commands(CommandTable& table);
void add_set_commands(CommandTable& table);
void add_sorted_set_commands(CommandTable& table);
void add_sorted_range_commands(CommandTable& table);
void add_sorted_algebra_commands(CommandTable& table);
void add_geo_commands(CommandTable& table);
void add_stream_commands(CommandTable& table);
void add_stream_read_commands(CommandTable& table);
void add_stream_group_commands(CommandTable& table);
void add_stream_info_commands(CommandTable& table);
void add_stream_removal_commands(CommandTable& table);
void add_stream_producer_commands(CommandTable& table);
void add_json_read_commands(CommandTable& table);
void add_json_write_commands(CommandTable& table);
void add_json_edit_commands(CommandTable& table);
void add_bloom_commands(CommandTable& table);
void add_sort_commands(CommandTable& table);
void add_key_commands(CommandTable& table);
void add_expiry_commands(CommandTable& table);
void add_dump_commands(CommandTable& table);

inline void add_data_commands(CommandTable& table) {
  add_string_commands(table);
  add_counter_commands(table);
  add_bounded_counter_commands(table);
  add_comparison_commands(table);
  add_lcs_commands(table);
  add_bitmap_commands(table);
  add_hyperloglog_commands(table);
  add_list_commands(table);
  add_hash_commands(table);
  add_field_expiry_commands(table);
  add_set_commands(table);
  add_sorted_set_commands(table);
  add_sorted_range_commands(table);
  add_sorted_algebra_commands(table);
  add_geo_commands(table);
  add_stream_commands(table);
  add_stream_read_commands(table);
  add_stream_group_commands(table);
  add_stream_info_commands(table);
  add_stream_removal_commands(table);
  add_stream_producer_commands(table);
  add_json_read_commands(table);
  add_json_write_commands(table);
  add_json_edit_commands(table);
  add_bloom_commands(table);
  add_sort_commands(table);
  add_key_commands(table);
  add_expiry_commands(table);
  add_dump_commands(table);
}

}  // namespace cairn::server
