/* The page on which a user logs in. It has no script, and loads nothing. */
#include "http/converged/request.h"

static const char head[] =
    "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
    "<link rel=\"icon\" href=\"data:,\">\n<title>Log in</title>\n<style>\n"
    ":root { color-scheme: light dark; font: 1rem/1.5 system-ui, sans-serif; color: CanvasText; background: Canvas }\n"
    "main { max-width: 20rem; margin: 15vh auto 0; padding: 0 1rem }\n"
    "label, input, button { display: block; width: 100%; box-sizing: border-box; font: inherit }\n"
    "input, button { margin: .25rem 0 1rem; padding: .5rem .75rem; border: 1px solid #808080; border-radius: .4rem }\n"
    "button { color: #fff; background: #1d5bbf; border-color: #1d5bbf; cursor: pointer }\n"
    "p { padding: .5rem .75rem; border-left: .25rem solid #d33 }\n"
    "</style>\n<main>\n<h1>Log in</h1>\n";

static void add_text(struct td_buffer *page, td_slice text)
{
    for (size_t i = 0; i < text.length; i++)
        if (strchr("&<>\"'", text.data[i]))
            td_buffer_printf(page, "&#%d;", text.data[i]);
        else
            td_buffer_add_byte(page, text.data[i]);
}

static void print_page(const struct td_login_page *form, struct td_buffer *page)
{
    td_buffer_add(page, td_slice_of(head));
    if (form->complaint)
        td_buffer_printf(page, "<p role=\"alert\">%s</p>\n", form->complaint);
    td_buffer_add(page, TD_S("<form method=\"post\" action=\"" TD_LOGIN_PATH "\">\n"
                             "<input type=\"hidden\" name=\"next\" value=\""));
    add_text(page, form->next);
    td_buffer_add(page,
                  TD_S("\">\n<label for=\"user\">User</label>\n<input id=\"user\" name=\"user\" required autofocus "
                       "autocomplete=\"username\" autocapitalize=\"none\" spellcheck=\"false\" value=\""));
    add_text(page, form->user);
    td_buffer_add(page, TD_S("\">\n<label for=\"password\">Password</label>\n<input id=\"password\" name=\"password\" "
                             "type=\"password\" required autocomplete=\"current-password\">\n"
                             "<button>Log in</button>\n</form>\n</main>\n"));
}

void td_web_show_login_page(struct td_web_request *request, unsigned status, const struct td_login_page *form)
{
    const td_field headers[] = {
        {TD_S("Content-Security-Policy"),
         TD_S("default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'")},
        {TD_S("WWW-Authenticate"), TD_S("Cookie realm=\"Tandem\"")},
    };
    struct td_buffer page = {0};
    print_page(form, &page);
    if (page.failed)
        td_web_refuse(request, 503, NULL, "out of memory");
    else
        td_web_respond(request, &(struct td_http_answer){.status = status,
                                                         .headers = {headers, 1U + (status == 401)},
                                                         .content_type = "text/html; charset=utf-8",
                                                         .body = td_buffer_slice(&page)});
    td_buffer_free(&page);
}
