/* Text and fields in an activity's memory, for the files that implement tandem/message.h. A failure is a refusal. The
 * activity's thread only. */
#ifndef TD_API_MESSAGE_TEXT_H
#define TD_API_MESSAGE_TEXT_H

#include "api/view.h"

/* Moves what was written into the activity's memory, and frees the buffer. Absent on failure. */
td_slice td_text_adopt(td_activity *activity, struct td_buffer *buffer);

/* A header's value on one line: itself, unless it is folded. Absent on failure, and if it was. */
td_slice td_text_unfolded(td_activity *activity, td_slice value);

/* Takes the "Name: value" lines, and the blank line behind them, off a text. */
bool td_text_take_fields(td_activity *activity, td_slice *text, td_fields *fields);

/* As td_parse_uri and td_parse_address, for text that lasts as long as the activity. */
const td_parsed_uri *td_text_to_uri(td_activity *activity, td_slice text);
const td_parsed_address *td_text_to_address(td_activity *activity, td_slice text);

/* False unless the name is a token and the value can stand on one line. */
bool td_text_check_field(td_activity *activity, const td_field *field);

/* The same by HTTP's rules, which also keep an app from the `reserved` names. That list ends with NULL. */
bool td_text_check_http_field(td_activity *activity, const td_field *field, const char *const *reserved);

/* False unless it is "type/subtype", with or without parameters. */
bool td_text_check_content_type(td_activity *activity, td_slice content_type);

/* The arguments for a "%.*s" that quotes someone's text in a refusal. */
#define TD_EXCERPT(slice) (int)((slice).length < 100 ? (slice).length : 100), (slice).data ? (slice).data : ""

#endif
